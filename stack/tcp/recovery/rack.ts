// RACK (RFC 8985 §6): a segment is lost if one sent after it has arrived, and a reordering window has passed.
import { Timer } from '../../core/timers.js';
import type { Tcb } from '../tcb.js';
import { before } from '../wire/sequence.js';
import { type Delivery, sentAfter } from './delivery.js';
import { DUPLICATE_THRESHOLD } from './duplicate-acks.js';
import { NO_SAMPLE } from './rtt.js';

/** A widened reordering window lasts for this many recoveries. */
const WIDE_WINDOW_RECOVERIES = 16;
/** Times are sums of floating-point numbers. */
const ROUNDING_MS = 0.001;

export class Rack {
  /** The most recently sent of what has been delivered, and its round trip. */
  serial = 0;
  end = 0;
  rtt = NO_SAMPLE;
  reorderingSeen = false;
  private windowSteps = 1;
  private recoveriesLeft = 0;
  private inDsackRound = false;
  private dsackRoundEnd = 0;
  private timer: Timer<Tcb> | null = null;

  /** `fack` is the highest sequence number delivered. */
  constructor(public fack: number) {}

  get awaitsVerdict(): boolean {
    return this.timer?.running === true;
  }

  onAck(tcb: Tcb, delivery: Delivery): void {
    this.fack = delivery.highest;
    this.reorderingSeen ||= delivery.reordered;
    if (delivery.rtt !== NO_SAMPLE) {
      this.rtt = delivery.rtt;
      if (sentAfter(delivery, this)) {
        this.serial = delivery.serial;
        this.end = delivery.end;
      }
    }

    // Step 4: a D-SACK shows that the window was too short. It grows once per round trip at most.
    if (!before(tcb.sndUna, this.dsackRoundEnd)) this.inDsackRound = false;
    if (delivery.dsackBytes > 0 && !this.inDsackRound) {
      this.inDsackRound = true;
      this.dsackRoundEnd = tcb.sndNxt;
      this.windowSteps++;
      this.recoveriesLeft = WIDE_WINDOW_RECOVERIES;
    }
  }

  onRecoveryEnd(delivery: Delivery): void {
    if (delivery.dsackBytes === 0 && this.recoveriesLeft > 0 && --this.recoveriesLeft === 0) this.windowSteps = 1;
  }

  /** Step 5. Marks what is lost. If more is in doubt, `onTimeout` is called when that may be judged. */
  detectLoss(tcb: Tcb, onTimeout: (tcb: Tcb) => void): void {
    const { scoreboard } = tcb;
    for (let range = scoreboard.inFlight.oldest; range !== null; range = scoreboard.inFlight.oldest) {
      if (!sentAfter(this, range)) break;
      const lostAt = range.sentAt + this.rtt + this.reorderingWindow(tcb);
      if (lostAt > tcb.tcp.now + ROUNDING_MS) {
        (this.timer ??= new Timer(tcb.tcp.timers, tcb, onTimeout)).startAt(lostAt);
        return;
      }
      scoreboard.markLost(range);
    }
    this.timer?.stop();
  }

  dispose(): void {
    this.timer?.dispose();
  }

  private reorderingWindow(tcb: Tcb): number {
    if (!this.reorderingSeen) {
      if (tcb.isRepairing || tcb.scoreboard.sackedSegments >= DUPLICATE_THRESHOLD) return 0;
    }
    return tcb.rtt.known ? Math.min((this.windowSteps * tcb.rtt.min) / 4, tcb.rtt.srtt) : 0;
  }
}
