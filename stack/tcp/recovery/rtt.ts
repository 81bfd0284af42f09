// Round-trip time and the retransmission time-out (RFC 6298).
import { integerTunable } from '../../core/sysctl.js';
import type { Tcb } from '../tcb.js';

const LEAST_VARIANCE = integerTunable('net.inet.tcp.rexmit_min', {
  default: 200,
  min: 1,
  max: 60_000,
  description: 'Least milliseconds by which the retransmission time-out exceeds the round trip',
});

export const NO_SAMPLE = -1;
export const INITIAL_RTO_MS = 1000;
const LONGEST_RTO_MS = 60_000;
/** As on Linux, a round trip too short for the clock that timed it counts as this long. */
export const TICK_MS = 1;
/** The minimum is that of this period and the last: of five minutes at most, as on Linux. */
const MINIMUM_PERIOD_MS = 150_000;

export class RttEstimator {
  srtt = NO_SAMPLE;
  rttvar = 0;
  min = Infinity;
  /** The time-out while there is no sample. */
  initialRto = INITIAL_RTO_MS;
  private minOfPeriod = Infinity;
  private sampledAt = -Infinity;

  get known(): boolean {
    return this.srtt !== NO_SAMPLE;
  }

  addSample(rtt: number, now: number): void {
    this.smooth(rtt, now - this.sampledAt);
    this.trackMinimum(rtt || TICK_MS, now);
    this.sampledAt = now;
  }

  /**
   * §2.2 and §2.3, whose gains are meant for one sample in each round trip (RFC 7323 §4.2). So a sample weighs as much
   * as the share of a round trip that has passed since the last.
   */
  private smooth(rtt: number, elapsed: number): void {
    if (this.known) {
      const weight = elapsed < rtt ? elapsed / rtt : 1;
      this.rttvar += (weight * (Math.abs(this.srtt - rtt) - this.rttvar)) / 4;
      this.srtt += (weight * (rtt - this.srtt)) / 8;
    } else {
      this.srtt = rtt;
      this.rttvar = rtt / 2;
    }
  }

  /** RFC 8985 §6.2, step 1: neither a freak sample nor a path that is gone counts for ever. */
  private trackMinimum(rtt: number, now: number): void {
    if (Math.floor(now / MINIMUM_PERIOD_MS) !== Math.floor(this.sampledAt / MINIMUM_PERIOD_MS)) {
      this.min = now - this.sampledAt < MINIMUM_PERIOD_MS ? this.minOfPeriod : Infinity;
      this.minOfPeriod = Infinity;
    }
    this.min = Math.min(this.min, rtt);
    this.minOfPeriod = Math.min(this.minOfPeriod, rtt);
  }
}

/** As on Linux, the floor is on the variance term and allows for a delayed ACK, in place of §2.4's whole second. */
export function baseRto({ rtt, tcp }: Tcb): number {
  return rtt.known ? rtt.srtt + Math.max(4 * rtt.rttvar, tcp.sysctl.read(LEAST_VARIANCE)) : rtt.initialRto;
}

/** §5.5. */
export function backedOff(rto: number, times: number): number {
  return Math.min(times === 0 ? rto : rto * 2 ** times, LONGEST_RTO_MS);
}
