// Entering and leaving the phases in which the congestion window is held down.
import { isRateBased, rescale } from '../congestion/control.js';
import type { Tcb } from '../tcb.js';
import { add, after, before, distance } from '../wire/sequence.js';
import { Prr } from './prr.js';
import { Undo } from './undo.js';

/** `cwr`: reducing for a sign of congestion, with nothing to repair. `recovery`: fast recovery. `loss`: after a time-out. */
export type Phase = 'open' | 'cwr' | 'recovery' | 'loss';

/** No D-SACK is this far behind, and sequence numbers this far apart still compare correctly. */
const UNDO_HORIZON = 2 ** 30;

/** `delivered` is what the ACK at hand has reported. */
export function enterCwr(tcb: Tcb, delivered: number): void {
  tcb.undo = null;
  lowerThreshold(tcb);
  startReduction(tcb, delivered);
  begin(tcb, 'cwr');
}

/** The window is reduced once for each round trip, so a loss during `cwr` reduces it no further. */
export function enterRecovery(tcb: Tcb, delivered: number): void {
  tcb.tcp.counters.fastRecoveries++;
  if (tcb.phase === 'open') {
    tcb.undo = new Undo(tcb);
    lowerThreshold(tcb);
  }
  startReduction(tcb, delivered);
  begin(tcb, 'recovery');
}

/** RFC 5681 §3.1. As on Linux, the threshold stays if it was just lowered for fast recovery, or for the same segment. */
export function enterLoss(tcb: Tcb): void {
  const isNewSegment = tcb.retransmitTimer.noteLoss();
  if (tcb.phase === 'open' || (tcb.phase === 'loss' && isNewSegment)) {
    tcb.undo = new Undo(tcb);
    lowerThreshold(tcb);
  }
  tcb.ecn?.onReduction();
  tcb.congestion.onTimeout();
  tcb.cwnd = tcb.mss;
  resendEverything(tcb);
}

/** Takes all that is in flight for lost, without taking that for congestion. */
export function resendEverything(tcb: Tcb): void {
  tcb.scoreboard.markAllLost();
  tcb.duplicateAcks = 0;
  // A reduction that is under way takes effect at once.
  if (tcb.prr !== null) tcb.cwnd = Math.min(tcb.cwnd, tcb.ssthresh);
  tcb.prr = null;
  begin(tcb, 'loss');
  tcb.outputTask.schedule();
}

/** A phase ends when everything that was in flight at its start is acknowledged. */
export function advancePhase(tcb: Tcb): void {
  if (before(tcb.sndUna, tcb.recoveryPoint)) return;
  if (tcb.phase !== 'open') returnToOpen(tcb);
  // Kept just behind sndUna once passed, so that it does not seem ahead again when the numbers wrap.
  if (after(tcb.sndUna, tcb.recoveryPoint)) tcb.recoveryPoint = add(tcb.sndUna, -1);
  if (tcb.undo !== null && distance(tcb.undo.start, tcb.sndUna) > UNDO_HORIZON) tcb.undo = null;
}

export function returnToOpen(tcb: Tcb): void {
  if (tcb.prr !== null) tcb.cwnd = tcb.ssthresh;
  tcb.phase = 'open';
  tcb.prr = null;
  tcb.duplicateAcks = 0;
}

/** RFC 4015: go on as if the spurious retransmission had not happened. */
export function undoReduction(tcb: Tcb, { cwnd, ssthresh, mss }: Undo): void {
  tcb.tcp.counters.undos++;
  if (tcb.phase !== 'loss') tcb.rack.reorderingSeen = true;
  tcb.undo = tcb.prr = null;
  tcb.congestion.undo();
  tcb.cwnd = Math.max(tcb.cwnd, Math.min(cwnd, rescale(cwnd, mss, tcb.mss)));
  tcb.ssthresh = Math.max(tcb.ssthresh, rescale(ssthresh, mss, tcb.mss));
  tcb.scoreboard.unmarkLost();
  // An ECN echo may now reduce this window. Without SACK, the point must still guard against duplicate ACKs.
  if (tcb.terms.sack) tcb.recoveryPoint = add(tcb.sndUna, -1);
  returnToOpen(tcb);
}

function lowerThreshold(tcb: Tcb): void {
  tcb.ssthresh = Math.max(tcb.congestion.onCongestion(tcb), 2 * tcb.mss);
  tcb.ecn?.onReduction();
}

function startReduction(tcb: Tcb, delivered: number): void {
  if (!isRateBased(tcb.congestion)) tcb.prr = new Prr(tcb, delivered);
}

function begin(tcb: Tcb, phase: Phase): void {
  tcb.phase = phase;
  tcb.recoveryPoint = tcb.sndNxt;
  tcb.lossProbe.cancel();
}
