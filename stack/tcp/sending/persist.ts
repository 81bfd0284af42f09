// Probing a closed window (RFC 9293 §3.8.6.1).
import { resendEverything } from '../recovery/phases.js';
import type { Tcb } from '../tcb.js';
import { payloadLimit, sendNew, sendPrompt } from './transmit.js';

/** Data has waited for a time-out with nothing in flight. A window too small to be worth using is used after all. */
export function probeWindow(tcb: Tcb): void {
  const length = Math.min(tcb.unsent, tcb.usableWindow, payloadLimit(tcb));
  if (length > 0) {
    sendNew(tcb, length);
  } else {
    tcb.tcp.counters.windowProbes++;
    sendPrompt(tcb);
  }
}

/** A peer that answers may keep its window closed for ever, unless our socket is gone (RFC 6429 §4). */
export function onWindowStillClosed(tcb: Tcb): void {
  tcb.retransmitTimer.onAnswer();
}

export function onWindowReopened(tcb: Tcb): void {
  // What we sent into the closed window was refused.
  if (tcb.phase === 'loss' && tcb.flightSize > 0) resendEverything(tcb);
  tcb.retransmitTimer.endBackoff();
  tcb.retransmitTimer.onAnswer();
  tcb.retransmitTimer.startAfresh();
}
