import {
  allocateFor,
  fillMbuf,
  m_freem,
  m_getcl,
  m_getjcl,
  M_NOWAIT,
  M_PKTHDR,
  M_WAITOK,
  type Mbuf,
  MCLBYTES,
  MJUM16BYTES,
  MJUM64BYTES,
  MT_DATA,
  Region,
} from '../../mbuf/internal.js';
import { IoVectors } from './io-vectors.js';
import type { Libc } from './libc.js';
import { readVirtioHeader, VIRTIO_HEADER_BYTES } from './virtio-net.js';

export const READ_VECTORS = 2;
const CLUSTER_BYTES = MCLBYTES + MJUM64BYTES;
/** GSO_MAX_SIZE in linux/netdevice.h is 8 times 65,535. */
const SPILL_BYTES = 7 * MJUM64BYTES;

/**
 * The storage that the next frame is read into: a cluster, which holds any frame of an ordinary MTU, and a 64 KiB one
 * for the rest of a large segment. A frame takes only what it fills, and that is replaced.
 */
export class FrameReader {
  readonly vectors: IoVectors;
  private head = m_getcl(M_WAITOK, MT_DATA, M_PKTHDR);
  private overflow = m_getjcl(M_WAITOK, MT_DATA, 0, MJUM64BYTES);
  private spill: Region | null = null;

  constructor(libc: Libc) {
    this.vectors = new IoVectors(libc, READ_VECTORS + 1);
    this.vectors.set(0, this.head.m_region, this.head.m_data, MCLBYTES);
    this.vectors.set(1, this.overflow.m_region, this.overflow.m_data, MJUM64BYTES);
  }

  /** Adds a third vector, for frames above 64 KiB. What is read into it is copied out. */
  allowOversize(): void {
    this.spill = new Region(new Uint8Array(SPILL_BYTES));
    this.vectors.set(READ_VECTORS, this.spill, 0, SPILL_BYTES);
  }

  /** The frame of a read of `length` bytes. Null if it cannot be one, or there are no mbufs to replace it. */
  take(length: number): Mbuf | null {
    if (length < VIRTIO_HEADER_BYTES || length > CLUSTER_BYTES + (this.spill === null ? 0 : SPILL_BYTES)) return null;
    const frame = this.head;
    const fresh = m_getcl(M_NOWAIT, MT_DATA, M_PKTHDR);
    if (fresh === null) return null;
    if (length > MCLBYTES && (frame.m_next = this.takeRest(length)) === null) {
      m_freem(fresh);
      return null;
    }
    this.head = fresh;
    this.vectors.set(0, fresh.m_region, fresh.m_data, MCLBYTES);

    frame.m_data += VIRTIO_HEADER_BYTES;
    frame.m_len = Math.min(length, MCLBYTES) - VIRTIO_HEADER_BYTES;
    frame.m_pkthdr.len = length - VIRTIO_HEADER_BYTES;
    readVirtioHeader(frame.m_region.view, frame.m_data - VIRTIO_HEADER_BYTES, frame);
    return frame;
  }

  close(): void {
    m_freem(this.head);
    m_freem(this.overflow);
  }

  /** All but the first cluster of a frame of `length` bytes. */
  private takeRest(length: number): Mbuf | null {
    const rest = this.takeOverflow(Math.min(length - MCLBYTES, MJUM64BYTES));
    if (rest === null || this.spill === null) return rest;
    for (let last = rest, done = 0; done < length - CLUSTER_BYTES; last = last.m_next) {
      const left = length - CLUSTER_BYTES - done;
      last.m_next = allocateFor(Math.min(left, MJUM64BYTES), M_NOWAIT, MT_DATA, 0);
      if (last.m_next === null) {
        m_freem(rest);
        return null;
      }
      done += fillMbuf(last.m_next, this.spill.bytes, done, left);
    }
    return rest;
  }

  private takeOverflow(length: number): Mbuf | null {
    const filled = this.overflow;
    const fresh = allocateFor(length, M_NOWAIT, MT_DATA, 0);
    if (fresh === null) return null;
    if (length <= MJUM16BYTES) {
      // Too little to pin 64 KiB for.
      fillMbuf(fresh, filled.m_region.bytes, filled.m_data, length);
      return fresh;
    }
    this.overflow = fresh;
    this.vectors.set(1, fresh.m_region, fresh.m_data, MJUM64BYTES);
    filled.m_len = length;
    return filled;
  }
}
