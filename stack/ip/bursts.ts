// A burst is many TCP segments in one packet, with tso_segsz bytes of data each: what TSO cuts, and GRO joins.
import { m_copym, m_devget, m_freem, M_NOWAIT, type Mbuf } from '../../mbuf/internal.js';

export const TCP_CHECKSUM_OFFSET = 16;
const SEQ_OFFSET = 4;
const DATA_OFFSET = 12;
const FLAGS_OFFSET = 13;
const ONLY_IN_FIRST = 0x80; // CWR
const ONLY_IN_LAST = 0x09; // PSH and FIN
/** Room for the headers of Ethernet and a driver. */
export const LINK_HEADROOM = 32;

export function tcpHeaderLength(m: Mbuf, start: number): number {
  return (m.m_region.view.getUint8(m.m_data + start + DATA_OFFSET) >> 4) * 4;
}

/**
 * The segments of a burst whose TCP header is at `start`, or null for each that there was no mbuf for. They share its
 * data, and their IP headers and checksums are still the burst's.
 */
export function* segmentsOf(burst: Mbuf, start: number): Generator<Mbuf | null> {
  const { len, tso_segsz } = burst.m_pkthdr;
  const dataStart = start + tcpHeaderLength(burst, start);
  const headers = Buffer.from(burst.m_region.bytes.subarray(burst.m_data, burst.m_data + dataStart));
  const seq = headers.readInt32BE(start + SEQ_OFFSET);
  const flags = headers.readUint8(start + FLAGS_OFFSET);
  for (let at = dataStart; at < len; at += tso_segsz) {
    const length = Math.min(tso_segsz, len - at);
    const omitted = (at === dataStart ? 0 : ONLY_IN_FIRST) | (at + length === len ? 0 : ONLY_IN_LAST);
    headers.writeInt32BE((seq + at - dataStart) | 0, start + SEQ_OFFSET);
    headers.writeUint8(flags & ~omitted, start + FLAGS_OFFSET);
    const m = m_devget(headers, dataStart, LINK_HEADROOM, burst.m_pkthdr.rcvif);
    const data = m === null ? null : m_copym(burst, at, length, M_NOWAIT);
    if (m === null || data === null) {
      m_freem(m);
      yield null;
    } else {
      m.m_next = data;
      m.m_pkthdr.len += length;
      yield m;
    }
  }
}
