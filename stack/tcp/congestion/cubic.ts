import { type LossBasedControl, NO_THRESHOLD, type Sender, slowStart, UNPACED_GROWTH_SEGMENTS } from './control.js';
import { HyStart } from './hystart.js';

const C = 0.4;
const BETA = 0.7;
/** §4.3: the increase that matches Reno's throughput, given BETA. */
const ALPHA = (3 * (1 - BETA)) / (1 + BETA);

/** One stretch of congestion avoidance. Windows are in segments. */
class Epoch {
  /** Seconds spent limited by cwnd: §5.8 leaves out idle and application-limited time. */
  t = 0;
  readonly k: number;
  renoEstimate: number;
  /** Growth of less than a byte, carried over. */
  remainder = 0;

  constructor(
    cwnd: number,
    readonly wMax: number,
    public lastAckAt: number,
  ) {
    this.k = Math.cbrt((wMax - cwnd) / C);
    this.renoEstimate = cwnd;
  }

  /** §4.2, figure 1. */
  cubic(t: number): number {
    return C * (t - this.k) ** 3 + this.wMax;
  }
}

/** CUBIC (RFC 9438). */
export class Cubic implements LossBasedControl {
  private wMax = 0;
  private cwndPrior = 0;
  private epoch: Epoch | null = null;
  private hyStart: HyStart | null = null;
  private beforeCongestion: { wMax: number; cwndPrior: number; epoch: Epoch | null } | null = null;

  onAck(sender: Sender, bytes: number, rtt: number, now: number): void {
    if (sender.ssthresh === NO_THRESHOLD) (this.hyStart ??= new HyStart(sender.sndNxt)).onAck(sender, bytes, rtt);
    else if (sender.cwnd < sender.ssthresh) slowStart(sender, bytes, UNPACED_GROWTH_SEGMENTS);
    else this.avoidCongestion(sender, bytes, now);
  }

  /** §4.6, and §4.7: a flow whose share is shrinking aims lower still, to make room sooner. */
  onCongestion({ cwnd, mss }: Sender): number {
    const segments = cwnd / mss;
    this.beforeCongestion = { wMax: this.wMax, cwndPrior: this.cwndPrior, epoch: this.epoch };
    this.wMax = segments < this.wMax ? (segments * (1 + BETA)) / 2 : segments;
    this.cwndPrior = segments;
    this.epoch = this.hyStart = null;
    return Math.floor(cwnd * BETA);
  }

  /** §4.8: the next epoch starts on the plateau. */
  onTimeout(): void {
    this.wMax = 0;
    this.epoch = null;
  }

  /** §4.9. */
  undo(): void {
    if (this.beforeCongestion === null) return;
    ({ wMax: this.wMax, cwndPrior: this.cwndPrior, epoch: this.epoch } = this.beforeCongestion);
  }

  /** §4.3 to §4.5. */
  private avoidCongestion(sender: Sender, bytes: number, now: number): void {
    const { mss } = sender;
    const cwnd = sender.cwnd / mss;
    const acked = bytes / mss;
    const rtt = Math.max(0, sender.rtt.srtt);
    const epoch = (this.epoch ??= new Epoch(cwnd, Math.max(this.wMax, cwnd), now));
    epoch.t += Math.min(now - epoch.lastAckAt, rtt) / 1000;
    epoch.lastAckAt = now;
    epoch.renoEstimate += ((epoch.renoEstimate >= this.cwndPrior ? 1 : ALPHA) * acked) / cwnd;

    const target = Math.min(epoch.cubic(epoch.t + rtt / 1000), 1.5 * cwnd);
    const renoFriendly = epoch.cubic(epoch.t) < epoch.renoEstimate;
    const increase = renoFriendly ? epoch.renoEstimate - cwnd : ((target - cwnd) * acked) / cwnd;
    epoch.remainder += Math.max(0, Math.min(increase, acked)) * mss;
    sender.cwnd += Math.floor(epoch.remainder);
    epoch.remainder %= 1;
  }
}
