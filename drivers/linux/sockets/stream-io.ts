// Moving a stream's bytes between a socket and mbufs. In bulk, the only copy is the kernel's.
import {
  allocateFor,
  fillMbuf,
  m_freem,
  m_getcl,
  m_getjcl,
  M_NOWAIT,
  M_TRAILINGSPACE,
  type Mbuf,
  MJUM16BYTES,
  MJUM64BYTES,
  MT_DATA,
} from '../../../mbuf/internal.js';
import { IoVectors } from '../io-vectors.js';
import type { Libc } from '../libc.js';

const READ_CLUSTERS = 8;
const WRITE_VECTORS = 256;

/** Shared by all the streams of a host, so that an idle one holds no storage. */
export class StreamIo {
  /** How many bytes the last call offered or asked for. If it moved fewer, the socket has no more for now. */
  wanted = 0;
  private readonly vectors: IoVectors;
  /** What the next read goes into. */
  private readonly spares: Mbuf[] = [];

  constructor(private readonly libc: Libc) {
    this.vectors = new IoVectors(libc, WRITE_VECTORS);
  }

  write(fd: number, chain: Mbuf): number {
    let count = 0;
    this.wanted = 0;
    for (let m: Mbuf | null = chain; m !== null && count < WRITE_VECTORS; m = m.m_next) this.point(count++, m, m.m_len);
    return this.libc.writev(fd, this.vectors.address, count);
  }

  /** False if there is no storage to read into. */
  prepare(): boolean {
    const { spares } = this;
    while (spares.length < READ_CLUSTERS) {
      const m = m_getjcl(M_NOWAIT, MT_DATA, 0, MJUM64BYTES) ?? m_getcl(M_NOWAIT, MT_DATA, 0);
      if (m === null) break;
      spares.push(m);
    }
    return spares.length > 0;
  }

  /** As read(2). `take` then gives the bytes. */
  read(fd: number, most: number): number {
    let count = 0;
    this.wanted = 0;
    for (const m of this.spares) {
      if (this.wanted === most) break;
      this.point(count++, m, Math.min(M_TRAILINGSPACE(m), most - this.wanted));
    }
    return this.libc.readv(fd, this.vectors.address, count);
  }

  take(length: number): Mbuf | null {
    const [filled] = this.spares;
    if (filled === undefined || length === 0) return null;
    // Too little to pin 64 KiB for is copied out.
    const small =
      length <= Math.min(MJUM16BYTES, M_TRAILINGSPACE(filled)) ? allocateFor(length, M_NOWAIT, MT_DATA, 0) : null;
    if (small !== null) {
      fillMbuf(small, filled.m_region.bytes, filled.m_data, length);
      return small;
    }
    this.spares.shift();
    filled.m_len = Math.min(length, M_TRAILINGSPACE(filled));
    filled.m_next = this.take(length - filled.m_len);
    return filled;
  }

  close(): void {
    for (const m of this.spares.splice(0)) m_freem(m);
  }

  private point(index: number, m: Mbuf, length: number): void {
    this.vectors.set(index, m.m_region, m.m_data, length);
    this.wanted += length;
  }
}
