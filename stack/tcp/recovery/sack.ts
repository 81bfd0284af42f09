// Reading the peer's SACK blocks (RFC 2018, RFC 2883).
import type { Tcb } from '../tcb.js';
import type { Segment } from '../wire/segment.js';
import { after, before, later } from '../wire/sequence.js';
import type { Delivery } from './delivery.js';

export function applySackBlocks(tcb: Tcb, segment: Segment, delivery: Delivery): void {
  for (let block = 0; block < segment.sackCount; block++) {
    const start = segment.sackStart(block);
    const end = segment.sackEnd(block);
    if (!tcb.wasSentLately(start) || !tcb.wasSentLately(end) || !before(start, end)) continue;
    if (block === 0 && startsWithDsack(segment)) {
      tcb.tcp.counters.dsacksReceived++;
      delivery.dsackStart = start;
      delivery.dsackEnd = end;
    } else if (after(end, tcb.sndUna)) {
      tcb.scoreboard.sack(later(start, tcb.sndUna), end, delivery, tcb.mss);
    }
  }
}

/** RFC 2883 §5: a first block below the ACK, or within the second block, reports a duplicate. */
function startsWithDsack(segment: Segment): boolean {
  if (before(segment.sackStart(0), segment.ack)) return true;
  if (segment.sackCount < 2) return false;
  return !before(segment.sackStart(0), segment.sackStart(1)) && !after(segment.sackEnd(0), segment.sackEnd(1));
}
