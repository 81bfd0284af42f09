import type { Mbuf, Region } from '../../mbuf/internal.js';
import type { Libc } from './libc.js';

/** A struct iovec is an address and a length of 64 bits each. */
export const VECTOR_BYTES = 16;
const WORDS_PER_VECTOR = VECTOR_BYTES / 4;

/** An array of struct iovec, filled in without BigInts. */
export class IoVectors {
  readonly address: number;
  private readonly words: Uint32Array;

  constructor(
    private readonly libc: Libc,
    readonly capacity: number,
  ) {
    this.words = new Uint32Array(capacity * WORDS_PER_VECTOR);
    this.address = libc.addressOf(new Uint8Array(this.words.buffer));
  }

  set(index: number, region: Region, offset: number, length: number): void {
    if (region.address === 0) region.address = this.libc.addressOf(region.bytes);
    const address = region.address + offset;
    const at = index * WORDS_PER_VECTOR;
    this.words[at] = address;
    this.words[at + 1] = address / 2 ** 32;
    this.words[at + 2] = length;
  }

  /** Points the vectors from `start` on at a chain, but for `skip` bytes of its first mbuf. Returns the next free one, or 0 if there are too few. */
  gather(start: number, chain: Mbuf, skip: number): number {
    let index = start;
    for (let m: Mbuf | null = chain, from = skip; m !== null; m = m.m_next, from = 0) {
      if (m.m_len === from) continue;
      if (index >= this.capacity) return 0;
      this.set(index++, m.m_region, m.m_data + from, m.m_len - from);
    }
    return index;
  }
}
