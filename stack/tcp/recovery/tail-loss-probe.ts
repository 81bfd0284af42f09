// Tail loss probes (RFC 8985 §7): when ACKs stop, one segment draws the SACK that starts a fast recovery.
import { Timer } from '../../core/timers.js';
import { payloadLimit, resend, sendNew } from '../sending/transmit.js';
import type { Tcb } from '../tcb.js';
import type { Segment } from '../wire/segment.js';
import { add, after, before } from '../wire/sequence.js';
import type { Delivery } from './delivery.js';
import { enterCwr } from './phases.js';
import { INITIAL_RTO_MS } from './rtt.js';

const LONGEST_ACK_DELAY_MS = 200;
/** Keeps a very short round trip from drawing a probe at every hiccup. */
const SLACK_MS = 2;

export class TailLossProbe {
  /** By what it carried. */
  private outstanding: 'none' | 'newData' | 'retransmission' = 'none';
  private end = 0;
  private measuredSince = true;
  private readonly timer: Timer<TailLossProbe>;

  constructor(private readonly tcb: Tcb) {
    this.timer = new Timer<TailLossProbe>(tcb.tcp.timers, this, onTimeout);
  }

  get isScheduled(): boolean {
    return this.timer.running;
  }

  get isOutstanding(): boolean {
    return this.outstanding !== 'none';
  }

  /** §7.2. A probe spoils a sample, so §7.3 wants one between any two: else a longer round trip would never be learnt. */
  schedule(): void {
    const { tcb } = this;
    const eligible =
      tcb.terms.sack && !tcb.isRepairing && this.outstanding === 'none' && tcb.scoreboard.sackedBytes === 0;
    if (!eligible || !this.measuredSince || tcb.flightSize === 0) {
      this.timer.stop();
      return;
    }
    const isOneSegment = tcb.scoreboard.ranges.size === 1 && tcb.flightSize <= tcb.mss;
    const margin = isOneSegment ? LONGEST_ACK_DELAY_MS : SLACK_MS;
    this.timer.start(tcb.rtt.known ? 2 * tcb.rtt.srtt + margin : INITIAL_RTO_MS);
  }

  /** §7.3: new data if the peer has room for it, else the last segment again. */
  send(): void {
    const { tcb } = this;
    const { scoreboard } = tcb;
    let { last } = scoreboard.ranges;
    this.timer.stop();
    if (last?.status !== 'inFlight') return;
    tcb.tcp.counters.tailLossProbes++;

    const size = payloadLimit(tcb);
    const fresh = Math.min(tcb.unsent, size);
    if (fresh > 0 && fresh <= tcb.usableWindow) {
      this.outstanding = 'newData';
      sendNew(tcb, fresh);
    } else {
      if (last.length > size) last = scoreboard.split(last, add(last.end, -size));
      this.outstanding = 'retransmission';
      resend(tcb, last, size);
    }
    this.end = tcb.sndNxt;
    this.measuredSince = false;
    tcb.retransmitTimer.restart();
  }

  /** §7.4: if the probe repaired a loss, that loss was congestion all the same. */
  onAck(segment: Segment, delivery: Delivery): void {
    if (this.outstanding === 'none' || before(segment.ack, this.end)) return;
    const dsacked = delivery.dsackBytes > 0 && delivery.dsackEnd === this.end;
    const bareDuplicate = delivery.isDuplicate && segment.sackCount === 0;
    if (this.outstanding === 'newData' || dsacked || bareDuplicate) {
      this.outstanding = 'none';
    } else if (after(segment.ack, this.end)) {
      this.outstanding = 'none';
      if (this.tcb.phase === 'open') enterCwr(this.tcb, delivery.bytes);
    }
  }

  onRoundTripMeasured(): void {
    this.measuredSince = true;
  }

  cancel(): void {
    this.outstanding = 'none';
    this.timer.stop();
  }

  dispose(): void {
    this.timer.dispose();
  }
}

function onTimeout(probe: TailLossProbe): void {
  probe.send();
}
