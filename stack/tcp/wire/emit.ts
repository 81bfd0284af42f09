// Putting a segment on the network, with or without a connection.
import {
  CSUM_TCP,
  CSUM_TSO,
  m_align,
  m_gethdr,
  M_NOWAIT,
  M_PREPEND,
  type Mbuf,
  MT_DATA,
} from '../../../mbuf/internal.js';
import type { ErrorCode } from '../../core/errors.js';
import { pseudoHeaderSum } from '../../ip/checksum.js';
import type { Tcp } from '../tcp.js';
import { stampReset } from '../timestamps.js';
import { optionsLength, writeOptions } from './options.js';
import { ACK, RST, type Segment, TCP_CHECKSUM_OFFSET, TCP_HEADER_BYTES } from './segment.js';

/** Sends `segment` before a payload, which is null if there were no mbufs for it. */
export function emit(tcp: Tcp, segment: Segment, payload: Mbuf | null, dontFragment: boolean): ErrorCode | null {
  const headerLength = TCP_HEADER_BYTES + optionsLength(segment);
  const m = payload === null ? null : M_PREPEND(payload, headerLength, M_NOWAIT);
  if (m === null) {
    tcp.counters.dropNoMemory++;
    return 'ENOBUFS';
  }
  const { envelope, network } = tcp;
  envelope.source = segment.localAddress;
  envelope.destination = segment.remoteAddress;
  envelope.tos = segment.ecn;
  envelope.dontFragment = dontFragment;

  const header = m.m_pkthdr;
  segment.write(m.m_region.view, m.m_data, headerLength, pseudoHeaderSum(envelope, header.len));
  writeOptions(segment, m.m_region.view, m.m_data + TCP_HEADER_BYTES);
  header.csum_flags = header.tso_segsz > 0 ? CSUM_TCP | CSUM_TSO : CSUM_TCP;
  header.csum_data = TCP_CHECKSUM_OFFSET;
  tcp.counters.segmentsSent++;
  return network.output(m, envelope);
}

export function emitWithoutData(tcp: Tcp, segment: Segment): ErrorCode | null {
  const empty = m_gethdr(M_NOWAIT, MT_DATA);
  if (empty !== null) m_align(empty, 0);
  if (segment.has(RST)) tcp.counters.resetsSent++;
  return emit(tcp, segment, empty, true);
}

/** RFC 9293 §3.10.7.1: answers a segment that belongs to no connection, in a way that its sender will believe. */
export function answerWithReset(tcp: Tcp, segment: Segment): void {
  if (segment.has(RST)) return;
  const reset = tcp.outgoing;
  if (segment.has(ACK)) reset.begin(segment, segment.ack, 0, RST);
  else reset.begin(segment, 0, segment.end, RST | ACK);
  stampReset(tcp.sysctl, reset, segment);
  emitWithoutData(tcp, reset);
}
