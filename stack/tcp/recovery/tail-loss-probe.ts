// Tail loss probes (RFC 8985 §7): when ACKs stop, one segment draws the SACK that starts a fast recovery.
import type { Segment } from '../segment.js';
import { add, after, before } from '../sequence.js';
import type { Tcb } from '../tcb.js';
import { resend, sendNew, payloadLimit } from '../transmit.js';
import type { Delivery } from './delivery.js';
import { enterCwr } from './phases.js';
import { restartRetransmitTimer } from './retransmit-timer.js';
import { INITIAL_RTO_MS } from './rtt.js';

/** The outstanding probe, by what it carried. */
export type Probe = 'none' | 'newData' | 'retransmission';

const LONGEST_ACK_DELAY_MS = 200;
/** Keeps a very short round trip from drawing a probe at every hiccup. */
const SLACK_MS = 2;

/** §7.2. A probe spoils a sample, so §7.3 wants one between any two: else a longer round trip would never be learnt. */
export function scheduleProbe(tcb: Tcb): void {
  const eligible = tcb.sack && !tcb.isRepairing && tcb.probe === 'none' && tcb.scoreboard.sackedBytes === 0;
  if (!eligible || !tcb.measuredSinceProbe || tcb.flightSize === 0) {
    tcb.probeTimer.stop();
    return;
  }
  const isOneSegment = tcb.scoreboard.ranges.size === 1 && tcb.flightSize <= tcb.mss;
  const margin = isOneSegment ? LONGEST_ACK_DELAY_MS : SLACK_MS;
  tcb.probeTimer.start(tcb.rtt.known ? 2 * tcb.rtt.srtt + margin : INITIAL_RTO_MS);
}

/** §7.3: new data if the peer has room for it, else the last segment again. */
export function sendProbe(tcb: Tcb): void {
  const { scoreboard } = tcb;
  let { last } = scoreboard.ranges;
  tcb.probeTimer.stop();
  if (last?.status !== 'inFlight') return;
  tcb.tcp.counters.tailLossProbes++;

  const size = payloadLimit(tcb);
  const fresh = Math.min(tcb.unsent, size);
  if (fresh > 0 && fresh <= tcb.usableWindow) {
    tcb.probe = 'newData';
    sendNew(tcb, fresh);
  } else {
    if (last.length > size) last = scoreboard.split(last, add(last.end, -size));
    tcb.probe = 'retransmission';
    resend(tcb, last, size);
  }
  tcb.probeEnd = tcb.sndNxt;
  tcb.measuredSinceProbe = false;
  restartRetransmitTimer(tcb);
}

/** §7.4: if the probe repaired a loss, that loss was congestion all the same. */
export function judgeProbe(tcb: Tcb, segment: Segment, delivery: Delivery): void {
  if (tcb.probe === 'none' || before(segment.ack, tcb.probeEnd)) return;
  const dsacked = delivery.dsackBytes > 0 && delivery.dsackEnd === tcb.probeEnd;
  const bareDuplicate = delivery.isDuplicate && segment.sackCount === 0;
  if (tcb.probe === 'newData' || dsacked || bareDuplicate) {
    tcb.probe = 'none';
  } else if (after(segment.ack, tcb.probeEnd)) {
    tcb.probe = 'none';
    if (tcb.phase === 'open') enterCwr(tcb, delivery.bytes);
  }
}
