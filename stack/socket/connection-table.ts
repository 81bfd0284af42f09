import { mix } from '../core/hash.js';
import { type Address, mixAddress } from '../net/address.js';

/** What tells one connection from another. */
export interface Flow {
  readonly localAddress: Address;
  readonly localPort: number;
  readonly remoteAddress: Address;
  readonly remotePort: number;
}

interface TableEntry<T> extends Flow {
  nextInBucket: T | null;
}

const FEWEST_BUCKETS = 64;

/** A hash table that is looked up without making a key. It grows and shrinks with its contents. */
export class ConnectionTable<T extends TableEntry<T>> {
  private buckets = new Array<T | null>(FEWEST_BUCKETS).fill(null);
  size = 0;

  constructor(private readonly secret: number) {}

  find(flow: Flow): T | null {
    let entry = this.buckets[this.indexOf(flow)] ?? null;
    while (entry !== null && !sameFlow(entry, flow)) entry = entry.nextInBucket;
    return entry;
  }

  add(entry: T): void {
    if (++this.size > this.buckets.length) this.resize(this.buckets.length * 2);
    this.link(entry);
  }

  remove(entry: T): void {
    const index = this.indexOf(entry);
    let before = this.buckets[index] ?? null;
    if (before === entry) {
      this.buckets[index] = entry.nextInBucket;
    } else {
      while (before !== null && before.nextInBucket !== entry) before = before.nextInBucket;
      if (before === null) return;
      before.nextInBucket = entry.nextInBucket;
    }
    entry.nextInBucket = null;
    if (--this.size < this.buckets.length / 8 && this.buckets.length > FEWEST_BUCKETS)
      this.resize(this.buckets.length / 2);
  }

  all(): T[] {
    const entries = [];
    for (const first of this.buckets) {
      for (let entry = first; entry !== null; entry = entry.nextInBucket) entries.push(entry);
    }
    return entries;
  }

  private indexOf({ localAddress, localPort, remoteAddress, remotePort }: Flow): number {
    const hash = mix(mixAddress(mixAddress(this.secret, localAddress), remoteAddress), (localPort << 16) | remotePort);
    return hash & (this.buckets.length - 1);
  }

  private link(entry: T): void {
    const index = this.indexOf(entry);
    entry.nextInBucket = this.buckets[index] ?? null;
    this.buckets[index] = entry;
  }

  private resize(bucketCount: number): void {
    const entries = this.all();
    this.buckets = new Array<T | null>(bucketCount).fill(null);
    for (const entry of entries) this.link(entry);
  }
}

function sameFlow(a: Flow, b: Flow): boolean {
  return (
    a.remotePort === b.remotePort &&
    a.localPort === b.localPort &&
    a.remoteAddress === b.remoteAddress &&
    a.localAddress === b.localAddress
  );
}
