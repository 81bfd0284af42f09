// The data and the FIN of an acceptable segment (RFC 9293 §3.10.7.4, seventh and eighth steps).
import { m_adj, m_freem, type Mbuf } from '../../../mbuf/internal.js';
import { abort, onFinReceived } from '../closing/close.js';
import type { TcpCounter } from '../counters.js';
import { sendAck } from '../sending/transmit.js';
import type { Tcb } from '../tcb.js';
import { FIN, PSH, type Segment } from '../wire/segment.js';
import { add, distance } from '../wire/sequence.js';
import { discardReassembly, Reassembly } from './reassembly.js';
import { hasMemoryForData } from './receive-window.js';
import { noteDuplicate } from './sack-blocks.js';

/** What the smallest path MTU leaves beside the headers and a timestamp. */
const SMALLEST_FULL_SEGMENT = 500;

/** Returns the reason if the data is dropped. */
export function receiveText(tcb: Tcb, segment: Segment, data: Mbuf): TcpCounter | null {
  if (tcb.finReceived) return refuse(tcb, data, 'dropAfterClose');
  trimToWindow(tcb, segment, data);
  if (segment.end === segment.seq) return refuse(tcb, data, 'dropOutOfWindow');
  if (tcb.orphaned && segment.length > 0) {
    // RFC 1122 §4.2.2.13: the peer must learn that nobody will read this.
    m_freem(data);
    abort(tcb);
    return 'dropAfterClose';
  }
  if (segment.seq !== tcb.rcvNxt) return receiveOutOfOrder(tcb, segment, data);
  if (segment.length > 0 && !hasMemoryForData(tcb)) return refuse(tcb, data, 'dropNoMemory');
  receiveInOrder(tcb, segment, data);
  return null;
}

function refuse(tcb: Tcb, data: Mbuf, reason: TcpCounter): TcpCounter {
  m_freem(data);
  sendAck(tcb);
  return reason;
}

/** A FIN takes no room, so it is accepted just past the window's edge. */
function trimToWindow(tcb: Tcb, segment: Segment, data: Mbuf): void {
  const repeated = distance(segment.seq, tcb.rcvNxt);
  if (repeated > 0) {
    noteDuplicate(tcb, segment.seq, tcb.rcvNxt);
    m_adj(data, repeated);
    segment.seq = tcb.rcvNxt;
    segment.length -= repeated;
    tcb.delayedAck.sendSoon();
  }
  const excess = distance(tcb.rcvNxt, segment.seq) + segment.length - tcb.rcvWnd;
  if (excess > 0) {
    m_adj(data, -excess);
    segment.length -= excess;
    segment.flags &= ~FIN;
    tcb.delayedAck.sendSoon();
  }
}

/** RFC 5681 §4.2: each such segment gets an ACK of its own, since the sender counts them. */
function receiveOutOfOrder(tcb: Tcb, segment: Segment, data: Mbuf): TcpCounter | null {
  tcb.tcp.counters.outOfOrder++;
  tcb.reassembly ??= new Reassembly(tcb);
  const kept = tcb.reassembly.add(segment.seq, data, segment.has(FIN));
  tcb.delayedAck.hurry();
  sendAck(tcb);
  return kept ? null : 'dropReassemblyLimit';
}

function receiveInOrder(tcb: Tcb, segment: Segment, data: Mbuf): void {
  const { receiveBuffer, reassembly } = tcb;
  // What a waiting reader is about to take is not worth packing first.
  if (tcb.reading && receiveBuffer.length === 0) receiveBuffer.append(data);
  else receiveBuffer.appendCompactly(data);
  tcb.rcvNxt = add(tcb.rcvNxt, segment.length);
  const fullLength = fullSegmentLength(tcb, segment);
  if (segment.length >= fullLength) tcb.tcp.rota.noteArrival();

  let reachedFin = segment.has(FIN);
  if (reassembly !== null) {
    if (reachedFin) reassembly.reportOverlap();
    else reachedFin = reassembly.deliver();
    if (reachedFin || reassembly.isEmpty) discardReassembly(tcb);
    tcb.delayedAck.sendSoon();
  }
  tcb.tcp.counters.bytesReceived += distance(segment.seq, tcb.rcvNxt);
  if (reachedFin) {
    tcb.rcvNxt = add(tcb.rcvNxt, 1);
    tcb.finReceived = true;
  }
  tcb.delayedAck.onInOrderData(fullLength);
  if (reachedFin) onFinReceived(tcb);
  if (tcb.reading) tcb.wakeup?.schedule();
}

/** RFC 5681 §4.2: the peer's segments may be smaller than ours. One without PSH has more behind it, so it is full. */
function fullSegmentLength({ mss }: Tcb, segment: Segment): number {
  return segment.length < SMALLEST_FULL_SEGMENT || segment.has(PSH) ? mss : Math.min(segment.length, mss);
}
