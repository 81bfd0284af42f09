// What happens when the retransmission timer expires.
import { timeOut } from '../closing/close.js';
import { sendSyn } from '../opening/syn.js';
import { suspectBlackHole } from '../sending/path-mtu.js';
import { probeWindow } from '../sending/persist.js';
import type { Tcb } from '../tcb.js';
import { enterLoss, resendEverything } from './phases.js';

export function onRetransmitTimeout(tcb: Tcb): void {
  if (tcb.tcp.now >= tcb.retransmitTimer.giveUpAt) {
    timeOut(tcb);
    return;
  }
  if (tcb.lossProbe.isScheduled) {
    // RFC 8985 §7.2: a probe that would come after the time-out comes in its place.
    tcb.lossProbe.send();
  } else if (!tcb.rack.awaitsVerdict) {
    // RFC 8985 §8: while RACK waits to give its verdict, ACKs have not stopped.
    tcb.retransmitTimer.backOff();
    tcb.path?.doubt();
    if (tcb.isOpening) resendSyn(tcb);
    else if (tcb.flightSize === 0) probeWindow(tcb);
    else resendData(tcb);
  }
  tcb.retransmitTimer.restart();
}

function resendSyn(tcb: Tcb): void {
  tcb.tcp.counters.retransmits++;
  sendSyn(tcb);
}

/** RFC 6298 §5.4. If the peer has shrunk its window to nothing, this is a window probe and no sign of congestion. */
function resendData(tcb: Tcb): void {
  if (tcb.sndWnd === 0) {
    tcb.tcp.counters.windowProbes++;
    resendEverything(tcb);
  } else {
    tcb.tcp.counters.retransmitTimeouts++;
    suspectBlackHole(tcb);
    enterLoss(tcb);
  }
}
