import { m_freem, type Mbuf } from '../../mbuf/internal.js';

/** Packets in order of arrival, linked by m_nextpkt. Each user enforces its own limit. */
export class PacketQueue {
  length = 0;
  private head: Mbuf | null = null;
  private tail: Mbuf | null = null;

  get first(): Mbuf | null {
    return this.head;
  }

  push(m: Mbuf): void {
    if (this.tail === null) this.head = m;
    else this.tail.m_nextpkt = m;
    this.tail = m;
    this.length++;
  }

  unshift(m: Mbuf): void {
    m.m_nextpkt = this.head;
    this.head = m;
    this.tail ??= m;
    this.length++;
  }

  shift(): Mbuf | null {
    const m = this.head;
    if (m === null) return null;
    this.head = m.m_nextpkt;
    if (this.head === null) this.tail = null;
    m.m_nextpkt = null;
    this.length--;
    return m;
  }

  clear(): void {
    while (this.length > 0) m_freem(this.shift());
  }
}
