// The host's /etc/resolv.conf and /etc/hosts, read again whenever they have changed.
import { readFileSync, statSync } from 'node:fs';
import { readAddress } from '../net/address-text.js';
import type { Address } from '../net/address.js';

/** A file that is missing counts as empty. */
class WatchedFile<T> {
  private last: { stamp: string; value: T } | null = null;

  constructor(
    private readonly path: string,
    private readonly parse: (text: string) => T,
  ) {}

  get value(): T {
    const stamp = this.stamp();
    if (this.last?.stamp !== stamp) this.last = { stamp, value: this.parse(readText(this.path)) };
    return this.last.value;
  }

  private stamp(): string {
    try {
      const { dev, ino, size, ctimeNs } = statSync(this.path, { bigint: true });
      return [dev, ino, size, ctimeNs].join();
    } catch {
      return '';
    }
  }
}

export function readText(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** The words of each line, without comments. */
export function linesOf(text: string): string[][] {
  return text.split('\n').map((line) =>
    line
      .replace(/[#;].*/, '')
      .trim()
      .split(/\s+/),
  );
}

export const resolvConf = new WatchedFile('/etc/resolv.conf', (text) => {
  const lines = linesOf(text);
  return {
    servers: lines.flatMap(([word, value = '']) => (word === 'nameserver' && readAddress(value) !== null ? value : [])),
    search: lines.findLast(([word]) => word === 'search' || word === 'domain')?.slice(1) ?? [],
  };
});

export const hostsFile = new WatchedFile('/etc/hosts', (text) => {
  const table = new Map<string, Address[]>();
  for (const [first = '', ...names] of linesOf(text)) {
    const address = readAddress(first);
    if (address === null) continue;
    for (const name of names.map((each) => each.toLowerCase().replace(/\.$/, ''))) {
      table.set(name, [...new Set([...(table.get(name) ?? []), address])]);
    }
  }
  return table;
});
