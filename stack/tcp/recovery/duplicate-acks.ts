// Loss detection for a peer without SACK: fast retransmit (RFC 5681 §3.2) and partial ACKs (RFC 6582).
import type { Tcb } from '../tcb.js';
import { add, after } from '../wire/sequence.js';
import type { Delivery } from './delivery.js';

export const DUPLICATE_THRESHOLD = 3;

/** Each duplicate stands for a segment that has left the network, which also gives limited transmit (RFC 3042). */
export function countDuplicateAcks(tcb: Tcb, delivery: Delivery): void {
  if (delivery.acked > 0) {
    // One of the acknowledged segments filled the hole. The others were counted when their duplicates came.
    const counted = Math.min(tcb.duplicateAcks, Math.ceil(delivery.acked / tcb.mss) - 1);
    delivery.bytes -= counted * tcb.mss;
    tcb.duplicateAcks = tcb.phase === 'recovery' ? tcb.duplicateAcks - counted : 0;
  } else if (delivery.isDuplicate && tcb.phase !== 'loss' && tcb.duplicateAcks + 1 < segmentsInFlight(tcb)) {
    tcb.duplicateAcks++;
    delivery.bytes = tcb.mss;
  }
}

/**
 * Bounds the duplicates that can be genuine. A range is one segment of any size, or a burst of full ones. In a recovery
 * the bound stays what it was, or each segment sent for a false duplicate would allow another (RFC 9937 §6.2).
 */
function segmentsInFlight({ scoreboard, flightSize, mss, phase, prr }: Tcb): number {
  const segments = Math.max(scoreboard.ranges.size, flightSize / mss);
  return phase === 'recovery' && prr !== null ? Math.min(segments, prr.recoverFs / mss + 1) : segments;
}

export function detectLossByDuplicates(tcb: Tcb, delivery: Delivery): void {
  if (tcb.phase === 'recovery' ? delivery.acked > 0 : startsFastRetransmit(tcb)) markFirstSegmentLost(tcb);
}

/** RFC 6582 §3.2 step 2: duplicates that our own retransmissions caused start no new recovery. */
function startsFastRetransmit(tcb: Tcb): boolean {
  return tcb.duplicateAcks >= DUPLICATE_THRESHOLD && (tcb.phase === 'cwr' || after(tcb.sndUna, tcb.recoveryPoint));
}

function markFirstSegmentLost({ scoreboard, mss }: Tcb): void {
  const { first } = scoreboard.ranges;
  if (first?.status !== 'inFlight') return;
  if (first.length > mss) scoreboard.split(first, add(first.start, mss));
  scoreboard.markLost(first);
}
