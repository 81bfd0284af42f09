import type dns from 'node:dns';
import type { LookupFunction } from 'node:net';
import { setImmediate } from 'node:timers';
import type { Core } from '../core/core.js';
import { codedError } from '../core/errors.js';
import type { Layers } from '../layers.js';
import { READ_BYTES } from '../tcp/receiving/receive-window.js';
import type { Tcp } from '../tcp/tcp.js';
import type { Udp } from '../udp/udp.js';

/** Closes a socket or server because its stack is closing. */
export const onStackClose = Symbol('onStackClose');

/** Where a socket or server keeps its stack. */
export const CONTEXT = Symbol('context');

/** What sockets and `stack.use` need of `stack.dns`. */
export interface Resolver {
  lookup: LookupFunction;
  resolve(name: string, type: string, callback: Answer<unknown>): void;
  resolve4(name: string, options: { ttl: true }, callback: Answer<dns.RecordWithTtl[]>): void;
  resolve6(name: string, options: { ttl: true }, callback: Answer<dns.RecordWithTtl[]>): void;
  reverse(address: string, callback: Answer<string[]>): void;
  getServers(): string[];
  setServers(servers: string[]): void;
}

type Answer<T> = (error: NodeJS.ErrnoException | null, result: T) => void;

export function stackClosed(): Error {
  return codedError('ERR_STACK_CLOSED', 'the stack is closed');
}

/** What the sockets of one stack share. */
export class Context {
  readonly core: Core;
  readonly tcp: Tcp;
  readonly udp: Udp;
  readonly open = new Set<{ [onStackClose](): void }>();
  closed = false;
  private scratchBytes: Buffer | null = null;

  constructor(
    readonly layers: Layers,
    readonly resolver: Resolver,
    /** Makes another resolver on this stack, for a program's own `new dns.Resolver()` with servers of its choice. */
    readonly createResolver: (servers: string[]) => Resolver,
  ) {
    ({ core: this.core, tcp: this.tcp, udp: this.udp } = layers);
  }

  get hasIpv6(): boolean {
    return this.layers.ip.speaks(6);
  }

  /** A socket that names ::1 or `udp6` asks for IPv6. That opens nothing to the network. */
  needIpv6(): void {
    if (!this.closed) this.layers.ip.turnOn(this.layers.ipv6, 'loopback');
  }

  /** Memory for one read, which is done with before the next. */
  get scratch(): Buffer {
    return (this.scratchBytes ??= Buffer.allocUnsafeSlow(READ_BYTES));
  }

  /** Calls the application in the next turn of the event loop, where libuv reports a closed handle. */
  later(callback: () => unknown): void {
    setImmediate(callback);
  }

  /** Settles once the application has been told all that there is to tell. */
  async idle(): Promise<void> {
    await this.core.scheduler.idle();
    await new Promise<void>((resolve) => this.later(resolve));
    await this.core.scheduler.idle();
  }

  checkOpen(): void {
    if (this.closed) throw stackClosed();
  }

  close(): void {
    this.closed = true;
    for (const resource of this.open) resource[onStackClose]();
  }
}
