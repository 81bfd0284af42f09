// Telling the peer what arrived out of order (RFC 2018 §4) or twice (RFC 2883 §4).
import type { Tcb } from '../tcb.js';
import { sackOptionLength } from '../wire/options.js';
import { MOST_SACK_BLOCKS, type Segment } from '../wire/segment.js';
import { before } from '../wire/sequence.js';

/** RFC 2883 §4.2: of several duplicates that one ACK could report, it reports the first. */
export function noteDuplicate(tcb: Tcb, start: number, end: number): void {
  if (tcb.terms.sack && before(start, end)) tcb.duplicate ??= { start, end };
}

/** The timestamps take the room of one block, and the smallest MTUs leave room for fewer still. */
export function sackBlockCount(tcb: Tcb): number {
  if (!tcb.terms.sack) return 0;
  const wanted = (tcb.duplicate === null ? 0 : 1) + (tcb.reassembly?.recent.length ?? 0);
  let count = Math.min(wanted, tcb.terms.timestamps ? MOST_SACK_BLOCKS - 1 : MOST_SACK_BLOCKS);
  while (sackOptionLength(count) >= tcb.mss) count--;
  return count;
}

/** A duplicate is reported first, and once. Then come the blocks that changed last. */
export function addSackBlocks(tcb: Tcb, segment: Segment): void {
  const count = sackBlockCount(tcb);
  if (tcb.duplicate !== null) {
    tcb.tcp.counters.dsacksSent++;
    segment.addSack(tcb.duplicate.start, tcb.duplicate.end);
    tcb.duplicate = null;
  }
  const { reassembly } = tcb;
  if (reassembly === null) return;
  for (const block of reassembly.recent) {
    if (segment.sackCount < count) segment.addSack(block.start, reassembly.endOf(block));
  }
}
