// The ACK field and the window of an acceptable segment (RFC 9293 §3.10.7.4, fifth step).
import { onFinAcknowledged } from '../closing/close.js';
import type { Delivery } from '../recovery/delivery.js';
import { recoverOnAck } from '../recovery/recovery.js';
import { NO_SAMPLE } from '../recovery/rtt.js';
import { applySackBlocks } from '../recovery/sack.js';
import type { Tcb } from '../tcb.js';
import type { Segment } from '../wire/segment.js';
import { after, before, distance } from '../wire/sequence.js';
import { onWindowReopened, onWindowStillClosed } from './persist.js';
import { wakeWriter } from './writer.js';

export function processAck(tcb: Tcb, segment: Segment): void {
  if (before(segment.ack, tcb.sndUna)) {
    processOvertakenAck(tcb, segment);
    return;
  }
  const previousWindow = tcb.sndWnd;
  updateSendWindow(tcb, segment);
  if (mayReportDelivery(tcb, segment)) processDelivery(tcb, segment, tcb.sndWnd === previousWindow);

  if (tcb.sndWnd === 0) onWindowStillClosed(tcb);
  else if (previousWindow === 0) onWindowReopened(tcb);
  if (tcb.writerWaiting) wakeWriter(tcb);
  const finWaits = tcb.isFinishing && !tcb.finSent;
  if (tcb.unsent > 0 || finWaits || tcb.scoreboard.lost.bytes > 0) tcb.outputTask.schedule();
  if (tcb.isFinishing && tcb.finSent && tcb.flightSize === 0) onFinAcknowledged(tcb);
}

/** Its ACK field and its window are out of date. Its blocks are not: a D-SACK is sent only once (RFC 2883 §4). */
export function processOvertakenAck(tcb: Tcb, segment: Segment): void {
  if (!tcb.terms.sack || segment.sackCount === 0) return;
  learnFromAck(tcb, segment, tcb.tcp.delivery.begin(tcb, segment));
  tcb.outputTask.schedule();
}

/** An old segment must not shrink the window. As on Linux, one that acknowledges new data is never old. */
function updateSendWindow(tcb: Tcb, segment: Segment): void {
  const window = segment.window << tcb.terms.sndScale;
  if (!after(segment.ack, tcb.sndUna) && before(segment.seq, tcb.sndWl1) && window <= tcb.sndWnd) return;
  tcb.sndWnd = window;
  tcb.sndWl1 = segment.seq;
  tcb.maxSndWnd = Math.max(tcb.maxSndWnd, window);
}

/** With nothing in flight, an ACK can still show that a retransmission or a probe was needless. */
function mayReportDelivery(tcb: Tcb, segment: Segment): boolean {
  return tcb.flightSize > 0 || segment.sackCount > 0 || (segment.length === 0 && tcb.lossProbe.isOutstanding);
}

function processDelivery(tcb: Tcb, segment: Segment, sameWindow: boolean): void {
  const delivery = tcb.tcp.delivery.begin(tcb, segment);
  delivery.acked = distance(tcb.sndUna, segment.ack);
  delivery.isDuplicate = delivery.acked === 0 && segment.end === segment.seq && sameWindow;
  tcb.scoreboard.acknowledge(segment.ack, delivery);
  tcb.sendBuffer.drop(Math.min(delivery.acked, tcb.sendBuffer.length));
  tcb.sndUna = segment.ack;
  tcb.ackHistory = Math.min(tcb.ackHistory + delivery.acked, tcb.maxSndWnd);
  learnFromAck(tcb, segment, delivery);
}

function learnFromAck(tcb: Tcb, segment: Segment, delivery: Delivery): void {
  if (tcb.terms.sack) applySackBlocks(tcb, segment, delivery);
  measureRoundTrip(tcb, segment, delivery);
  recoverOnAck(tcb, segment, delivery);
  if (delivery.acked > 0) {
    tcb.retransmitTimer.onProgress();
    tcb.path?.confirm();
  }
  if (delivery.bytes > 0) tcb.lossProbe.schedule();
}

/** Karn's algorithm (RFC 6298 §3): only a timestamp can time what was sent twice, and only a sample ends a back-off. */
function measureRoundTrip(tcb: Tcb, segment: Segment, delivery: Delivery): void {
  let rtt = delivery.ambiguous ? NO_SAMPLE : delivery.rtt;
  // An ACK that a duplicate drew stands in for a lost one, and echoes a timestamp as old as that.
  if (delivery.ambiguous && delivery.acked > 0 && delivery.dsackBytes === 0) {
    rtt = tcb.timestamps?.echoedRtt(segment) ?? NO_SAMPLE;
  }
  if (rtt === NO_SAMPLE) return;
  tcb.rtt.addSample(rtt, tcb.tcp.now);
  tcb.retransmitTimer.endBackoff();
  tcb.lossProbe.onRoundTripMeasured();
}
