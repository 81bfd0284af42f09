import {
  allocateFor,
  dropHeader,
  fillMbuf,
  m_copydata,
  m_free,
  M_NOWAIT,
  M_TRAILINGSPACE,
  type Mbuf,
  MCLBYTES,
  MT_DATA,
} from '../../mbuf/internal.js';
import { storageOfMbuf } from '../core/memory.js';

/** Data that fills less than this share of its storage is copied rather than kept in it. */
export const STORAGE_PER_BYTE = 4;

/** A stream of bytes in a chain of mbufs, none of them empty. */
export class SocketBuffer {
  length = 0;
  /** The memory that the chain pins. */
  storage = 0;
  protected head: Mbuf | null = null;
  protected tail: Mbuf | null = null;

  /** Takes a chain as it is, without a copy. */
  append(chain: Mbuf): void {
    dropHeader(chain);
    for (let m: Mbuf | null = chain; m !== null;) m = m.m_len === 0 ? m_free(m) : this.link(m);
  }

  /** Takes a chain, but copies small data out of large storage, so that a peer's tiny segments pin little. */
  appendCompactly(chain: Mbuf): void {
    dropHeader(chain);
    for (let m: Mbuf | null = chain; m !== null;) {
      if (m.m_len * STORAGE_PER_BYTE < storageOfMbuf(m)) {
        const copied = this.copyIn(m.m_region.bytes, m.m_data, m.m_len, MCLBYTES);
        m.m_data += copied;
        m.m_len -= copied;
      }
      m = m.m_len === 0 ? m_free(m) : this.link(m);
    }
  }

  /** Moves all of another buffer to the end of this one. */
  take(other: SocketBuffer): void {
    if (other.head === null) return;
    if (this.tail === null) this.head = other.head;
    else this.tail.m_next = other.head;
    this.tail = other.tail;
    this.length += other.length;
    this.storage += other.storage;
    other.head = other.tail = null;
    other.length = other.storage = 0;
  }

  /** Removes up to `most` bytes from the front, into a Buffer of their own. */
  read(most: number): Buffer | null {
    if (this.head === null) return null;
    const bytes = Buffer.allocUnsafe(Math.min(most, this.length));
    this.readInto(bytes);
    return bytes;
  }

  /** Moves bytes from the front into `target`, and returns how many. */
  readInto(target: Uint8Array): number {
    const count = this.peekInto(target);
    this.drop(count);
    return count;
  }

  peekInto(target: Uint8Array, offset = 0): number {
    const count = Math.min(target.length, this.length - offset);
    if (this.head !== null) m_copydata(this.head, offset, count, target);
    return count;
  }

  /** Gives up the whole chain, without a copy. */
  detach(): Mbuf | null {
    const chain = this.head;
    this.head = this.tail = null;
    this.length = this.storage = 0;
    return chain;
  }

  drop(count: number): void {
    let left = count;
    let m = this.head;
    for (; m !== null && m.m_len <= left; m = m_free(m)) {
      left -= m.m_len;
      this.storage -= storageOfMbuf(m);
    }
    if (m === null) {
      this.tail = null;
    } else {
      this.storage -= storageOfMbuf(m);
      m.m_data += left;
      m.m_len -= left;
      this.storage += storageOfMbuf(m);
    }
    this.head = m;
    this.length -= count;
  }

  clear(): void {
    this.drop(this.length);
  }

  /** Copies bytes to the end, in clusters of up to `largest`. Returns how many: fewer if mbufs ran out. */
  protected copyIn(source: Uint8Array, from: number, length: number, largest: number): number {
    let done = 0;
    while (done < length) {
      const tail =
        this.tail !== null && M_TRAILINGSPACE(this.tail) > 0 ? this.tail : this.extend(length - done, largest);
      if (tail === null) break;
      this.storage -= storageOfMbuf(tail);
      const count = fillMbuf(tail, source, from + done, length - done);
      this.storage += storageOfMbuf(tail);
      this.length += count;
      done += count;
    }
    return done;
  }

  protected mayExtend(): boolean {
    return true;
  }

  private extend(wanted: number, largest: number): Mbuf | null {
    if (!this.mayExtend()) return null;
    // Once the buffer has outgrown an mbuf, small pieces are gathered in clusters.
    const size = Math.min(largest, Math.max(wanted, Math.min(this.length, MCLBYTES)));
    const m = allocateFor(size, M_NOWAIT, MT_DATA, 0);
    if (m !== null) this.link(m);
    return m;
  }

  /** Adds one mbuf, and returns what followed it. */
  private link(m: Mbuf): Mbuf | null {
    const next = m.m_next;
    m.m_next = null;
    if (this.tail === null) this.head = m;
    else this.tail.m_next = m;
    this.tail = m;
    this.length += m.m_len;
    this.storage += storageOfMbuf(m);
    return next;
  }
}
