// The ways a connection ends.
import type { ErrorCode } from '../../core/errors.js';
import { discardReassembly } from '../receiving/reassembly.js';
import { sendAck, sendReset } from '../sending/transmit.js';
import type { Tcb } from '../tcb.js';
import { TimeWait } from './time-wait.js';

/** Frees all but the data that the socket has yet to read. */
export function release(tcb: Tcb, error: ErrorCode | null = null): void {
  if (tcb.state === 'CLOSED') return;
  const { tcp } = tcb;
  tcp.counters.closed++;
  tcb.state = 'CLOSED';
  tcb.error = error;
  tcp.connections.remove(tcb);
  tcp.starvedWriters.delete(tcb);
  tcb.retransmitTimer.dispose();
  tcb.lossProbe.dispose();
  tcb.delayedAck.dispose();
  tcb.rack.dispose();
  tcb.keepalive?.stop();
  tcb.congestion.pacer?.dispose();
  tcb.sendBuffer.clear();
  discardReassembly(tcb);
  tcb.sizes.release();
  tcb.orphan?.dispose();
  tcb.wakeup?.schedule();
}

/** RFC 9293 §3.10.5. */
export function abort(tcb: Tcb, error: ErrorCode | null = null): void {
  if (tcb.state !== 'SYN-SENT' && tcb.state !== 'CLOSED') sendReset(tcb);
  release(tcb, error);
}

export function timeOut(tcb: Tcb): void {
  tcb.tcp.counters.timedOut++;
  release(tcb, tcb.softError ?? 'ETIMEDOUT');
}

/** RFC 9293 §3.10.7.4, fifth step. */
export function onFinAcknowledged(tcb: Tcb): void {
  tcb.orphan?.releaseProcess();
  if (tcb.state === 'LAST-ACK') {
    release(tcb);
  } else if (tcb.state === 'CLOSING') {
    enterTimeWait(tcb);
  } else {
    tcb.state = 'FIN-WAIT-2';
    tcb.orphan?.limitFinWait2();
  }
}

/** RFC 9293 §3.10.7.4, eighth step. */
export function onFinReceived(tcb: Tcb): void {
  if (tcb.state === 'ESTABLISHED') {
    tcb.state = 'CLOSE-WAIT';
    return;
  }
  sendAck(tcb);
  if (tcb.state === 'FIN-WAIT-1') tcb.state = 'CLOSING';
  else enterTimeWait(tcb);
}

function enterTimeWait(tcb: Tcb): void {
  release(tcb);
  TimeWait.enter(tcb);
}
