import type dns from 'node:dns';

type Shared = Extract<keyof typeof dns.promises, 'lookup' | `resolve${string}` | 'reverse' | `${'get' | 'set'}Servers`>;

/** What `stack.dns` has of `node:dns`. */
export type Dns = Pick<typeof dns, Shared> & { readonly promises: Pick<typeof dns.promises, Shared> };
