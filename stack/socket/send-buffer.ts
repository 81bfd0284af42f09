import {
  allocateFor,
  m_align,
  m_copydata,
  m_copym,
  m_free,
  m_gethdr,
  M_NOWAIT,
  M_TRAILINGSPACE,
  type Mbuf,
  MCLBYTES,
  MJUM64BYTES,
  MT_DATA,
} from '../../mbuf/internal.js';
import { memoryIsExhausted, memoryIsTight } from '../core/memory.js';
import { SocketBuffer } from './buffer.js';

/** A payload this small shares one mbuf with all its headers. */
const LONGEST_INLINE_PAYLOAD = 80;

/** New data, retransmissions and retransmissions of those each move on through the chain at a place of their own. */
const MOST_CURSORS = 4;

/** A place in the chain, so that reading on from it does not walk the whole window. */
class Cursor {
  m: Mbuf | null = null;
  /** Of the start of `m`, from the start of the buffer. */
  offset = 0;
  private behind: Cursor | null = null;

  /** The foremost of this cursor and those behind it that need not go back to reach `offset`, or else the last. */
  nearest(offset: number, left = MOST_CURSORS): Cursor {
    if (this.m === null || this.offset <= offset || left === 1) return this;
    return (this.behind ??= new Cursor()).nearest(offset, left - 1);
  }

  seek(head: Mbuf, offset: number): Mbuf {
    if (this.m === null || offset < this.offset) {
      this.m = head;
      this.offset = 0;
    }
    while (this.offset + this.m.m_len <= offset && this.m.m_next !== null) {
      this.offset += this.m.m_len;
      this.m = this.m.m_next;
    }
    return this.m;
  }

  onDrop(count: number): void {
    if (this.offset < count) this.m = null;
    else this.offset -= count;
    this.behind?.onDrop(count);
  }
}

/** The bytes that a connection has yet to get acknowledged, from which its segments are cut. */
export class SendBuffer extends SocketBuffer {
  private readonly cursors = new Cursor();

  /** Copies bytes in. Returns how many: fewer when memory is short. */
  write(source: Uint8Array, from: number, length: number): number {
    return this.copyIn(source, from, length, memoryIsTight() ? MCLBYTES : MJUM64BYTES);
  }

  /** A packet with `length` bytes from `offset`, and room before them for headers. */
  cut(offset: number, length: number): Mbuf | null {
    const packet = m_gethdr(M_NOWAIT, MT_DATA);
    if (packet === null) return null;
    const inline = length <= LONGEST_INLINE_PAYLOAD;
    m_align(packet, inline ? length : 0);
    packet.m_pkthdr.len = length;
    if (length === 0 || this.head === null) return packet;

    const cursor = this.cursors.nearest(offset);
    const m = cursor.seek(this.head, offset);
    if (inline) {
      m_copydata(m, offset - cursor.offset, length, packet.m_region.bytes, packet.m_data);
      packet.m_len = length;
      return packet;
    }
    packet.m_next = m_copym(m, offset - cursor.offset, length, M_NOWAIT) ?? gather(m, offset - cursor.offset, length);
    return packet.m_next === null ? m_free(packet) : packet;
  }

  override drop(count: number): void {
    this.cursors.onDrop(count);
    super.drop(count);
  }

  /** However tight memory is, an empty buffer may take one mbuf, so that every writer makes progress. */
  protected override mayExtend(): boolean {
    return this.length === 0 ? !memoryIsExhausted() : !memoryIsTight();
  }
}

/** Sharing takes an mbuf for each piece, so a buffer of tiny pieces could hold the very mbufs that sending it needs. */
function gather(chain: Mbuf, offset: number, length: number): Mbuf | null {
  const m = allocateFor(length, M_NOWAIT, MT_DATA, 0);
  if (m === null) return null;
  if (M_TRAILINGSPACE(m) < length) return m_free(m);
  m_copydata(chain, offset, length, m.m_region.bytes, m.m_data);
  m.m_len = length;
  return m;
}
