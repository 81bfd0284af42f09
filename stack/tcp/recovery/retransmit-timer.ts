// The timer that waits for the peer's answer (RFC 6298 §5), and how long it waits in all (RFC 9293 §3.8.3).
import { integerTunable } from '../../core/sysctl.js';
import type { Tcb } from '../tcb.js';
import { backedOff, baseRto } from './rtt.js';

const CONNECT_TIMEOUT = integerTunable('net.inet.tcp.keepinit', {
  default: 180_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds after which connecting is given up',
});

const USER_TIMEOUT = integerTunable('net.inet.tcp.user_timeout', {
  default: 900_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds without an answer to data or probes after which a connection is given up',
});

const ORPHAN_TIMEOUT = integerTunable('net.inet.tcp.orphan_timeout', {
  default: 240_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds without progress after which a closed socket gives up on its unsent data',
});

export function giveUpAt(tcb: Tcb): number {
  const { sysctl } = tcb.tcp;
  const patience = tcb.userTimeout || sysctl.read(tcb.isOpening ? CONNECT_TIMEOUT : USER_TIMEOUT);
  return tcb.waitingSince + (tcb.orphaned ? Math.min(patience, sysctl.read(ORPHAN_TIMEOUT)) : patience);
}

/** Something has just been sent that the peer must answer. */
export function restartRetransmitTimer(tcb: Tcb): void {
  tcb.waitingSince = Math.min(tcb.waitingSince, tcb.tcp.now);
  startBackedOff(tcb);
}

export function startBackedOff(tcb: Tcb): void {
  tcb.retransmitTimer.startAt(Math.min(tcb.tcp.now + backedOff(baseRto(tcb), tcb.backoff), giveUpAt(tcb)));
}

/** The peer has taken something new, or made room for it. */
export function onProgress(tcb: Tcb): void {
  tcb.waitingSince = Infinity;
  tcb.hasTimedOut = false;
  tcb.softError = null;
  if (tcb.flightSize > 0) restartRetransmitTimer(tcb);
  else tcb.retransmitTimer.stop();
}
