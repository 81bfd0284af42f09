import type { Delivery } from '../../recovery/delivery.js';
import { NO_SAMPLE, TICK_MS } from '../../recovery/rtt.js';
import type { Tcb } from '../../tcb.js';
import { Policer } from './policer.js';
import { RateSampler } from './rate-sampler.js';
import { RecentMaximum } from './recent-maximum.js';

const MIN_RTT_LIFETIME_MS = 10_000;
/** The pipe is full once the rate has failed to grow by a quarter for three round trips. */
const GROWTH = 1.25;
const FLAT_ROUNDS = 3;
/** The peer's window must hold this many round trips of data, if sending is to go on while a loss is repaired. */
const REPAIR_ROUNDS = 2;
const LONGEST_ACK_SILENCE_MS = 100;

/** What BBR believes of its path. Rates are in bytes per millisecond. */
export class PathModel {
  readonly samples = new RateSampler();
  readonly policer = new Policer();
  minRtt = Infinity;
  /** The last ACK found that `minRtt` had not been seen for too long. */
  minRttExpired = false;
  pipeWasFilled = false;

  private readonly bestRate = new RecentMaximum();
  private minRttAt: number;
  private plateau = 0;
  private flatRounds = 0;
  private peerWindow = 0;
  private resentBefore = 0;
  /** By how much ACKs have run ahead of the bandwidth, and the run that is under way. */
  private readonly bestLead = new RecentMaximum();
  private runStart = -Infinity;
  private runBytes = 0;

  constructor(private readonly tcb: Tcb) {
    this.minRttAt = tcb.tcp.now;
  }

  get bandwidth(): number {
    return this.policer.rate || this.bestRate.value;
  }

  /** The bandwidth-delay product. */
  get bdp(): number {
    return this.minRtt === Infinity ? 0 : this.bandwidth * this.minRtt;
  }

  /** Where ACKs come in bunches, this much more must be in flight to bridge the silences. */
  get ackAllowance(): number {
    return this.pipeWasFilled ? Math.min(this.bestLead.value, this.bandwidth * LONGEST_ACK_SILENCE_MS) : 0;
  }

  onDelivery(delivery: Delivery): void {
    const { samples, tcb } = this;
    samples.onDelivery(tcb, delivery);
    this.trackMinRtt(delivery.ambiguous ? NO_SAMPLE : delivery.rtt);
    if (samples.rate === NO_SAMPLE) return;
    if (!samples.appLimited || samples.rate >= this.bestRate.value) this.bestRate.add(samples.rate, samples.round);
    this.policer.onAck(samples, samples.resent > this.resentBefore, tcb.tcp.now);
    this.resentBefore = samples.resent;
    this.trackAckLead(delivery.bytes);
    if (samples.startsRound && !samples.appLimited) this.trackGrowth();
  }

  confirmMinRtt(): void {
    this.minRttAt = this.tcb.tcp.now;
  }

  /** Something other than a full pipe has held the rate down. */
  forgetPlateau(): void {
    this.plateau = this.flatRounds = 0;
  }

  private trackMinRtt(rtt: number): void {
    this.minRttExpired = this.tcb.tcp.now - this.minRttAt > MIN_RTT_LIFETIME_MS;
    if (this.minRtt === Infinity) this.minRtt = this.tcb.rtt.min;
    const sample = rtt || TICK_MS;
    if (rtt === NO_SAMPLE || (sample >= this.minRtt && !this.minRttExpired)) return;
    this.minRtt = sample;
    this.confirmMinRtt();
  }

  private trackAckLead(bytes: number): void {
    const { now } = this.tcb.tcp;
    if (this.runBytes === 0 || this.runBytes <= this.bandwidth * (now - this.runStart)) {
      this.runStart = now;
      this.runBytes = 0;
    }
    this.runBytes += bytes;
    const lead = this.runBytes - this.bandwidth * (now - this.runStart);
    this.bestLead.add(Math.min(lead, this.tcb.cwnd), this.samples.round);
  }

  /** An early loss stalls a young connection at the peer's window. While that is small and opening, it is no plateau. */
  private trackGrowth(): void {
    const { maxSndWnd } = this.tcb;
    const windowWasLimit = this.peerWindow < REPAIR_ROUNDS * this.bdp && maxSndWnd >= this.peerWindow * GROWTH;
    if (windowWasLimit || this.bestRate.value >= this.plateau * GROWTH) {
      this.plateau = this.bestRate.value;
      this.peerWindow = maxSndWnd;
      this.flatRounds = 0;
    } else if (++this.flatRounds >= FLAT_ROUNDS) {
      this.pipeWasFilled = true;
    }
  }
}
