// What an ACK means for loss recovery and the congestion window.
import { isRateBased } from '../congestion/control.js';
import type { Tcb } from '../tcb.js';
import { ECE, type Segment } from '../wire/segment.js';
import type { Delivery } from './delivery.js';
import { countDuplicateAcks, detectLossByDuplicates } from './duplicate-acks.js';
import { advancePhase, enterRecovery, returnToOpen, undoReduction } from './phases.js';
import type { Prr } from './prr.js';

export function recoverOnAck(tcb: Tcb, segment: Segment, delivery: Delivery): void {
  if (tcb.terms.sack) tcb.rack.onAck(tcb, delivery);
  else countDuplicateAcks(tcb, delivery);
  const wasReducing = tcb.prr !== null;
  const wasRepairing = tcb.isRepairing;

  // RFC 4015: lost or not, a window in which a segment was marked stays reduced.
  if (tcb.ecn !== null && segment.has(ECE)) tcb.undo = null;
  if (tcb.undo?.isSpurious(tcb, segment, delivery)) undoReduction(tcb, tcb.undo);
  advancePhase(tcb);
  if (wasRepairing && tcb.phase === 'open') tcb.rack.onRecoveryEnd(delivery);
  tcb.lossProbe.onAck(segment, delivery);
  tcb.ecn?.onAck(segment, delivery);

  const lostBefore = tcb.scoreboard.lost.bytes;
  if (tcb.terms.sack) tcb.rack.detectLoss(tcb, onReorderTimeout);
  else detectLossByDuplicates(tcb, delivery);
  const newlyLost = tcb.scoreboard.lost.bytes - lostBefore;
  startRecoveryIfLost(tcb, tcb.terms.sack ? delivery.bytes : delivery.acked);

  const { congestion } = tcb;
  if (isRateBased(congestion)) congestion.onDelivery(delivery, newlyLost);
  else if (tcb.prr !== null) applyPrr(tcb, tcb.prr, delivery.bytes, delivery.acked > 0 && newlyLost === 0);
  else if (!wasReducing) tcb.windowGrowth.onAck(tcb, congestion, delivery);
}

/** RFC 8985 §6.2, step 5. */
function onReorderTimeout(tcb: Tcb): void {
  tcb.rack.detectLoss(tcb, onReorderTimeout);
  startRecoveryIfLost(tcb, 0);
  if (tcb.prr !== null) applyPrr(tcb, tcb.prr, 0, false);
  tcb.outputTask.schedule();
}

function startRecoveryIfLost(tcb: Tcb, delivered: number): void {
  if (tcb.scoreboard.lost.bytes > 0 && !tcb.isRepairing) enterRecovery(tcb, delivered);
}

/** With nothing in flight there are no ACKs to spread a reduction over, so it is complete. */
function applyPrr(tcb: Tcb, prr: Prr, delivered: number, isSafe: boolean): void {
  if (tcb.flightSize === 0) returnToOpen(tcb);
  else prr.onAck(tcb, delivered, isSafe);
}
