import type { RateSampler } from './rate-sampler.js';

const SHORTEST_INTERVAL_ROUNDS = 4;
const LONGEST_INTERVAL_ROUNDS = 16;
/** Bytes sent again for each that is delivered. */
const HEAVY_LOSS = 0.2;
/** Two rates agree within this share, or within 4 kbit/s. */
const TOLERANCE = 1 / 8;
const TOLERANCE_BYTES_PER_MS = 0.5;
const TRUSTED_ROUNDS = 48;

type Counts = Pick<RateSampler, 'delivered' | 'resent' | 'round'>;

/**
 * Notices a token bucket, which lets bursts through at the link's speed and so makes the best sample far too high.
 * Its sign is two intervals in a row with heavy loss and the same goodput.
 */
export class Policer {
  /** Bytes per millisecond; 0 unless one is thought to be there. */
  rate = 0;
  private lastGoodput = 0;
  /** An interval runs from one loss to another, so that the bucket is empty at both ends. */
  private start: (Counts & { time: number }) | null = null;

  onAck(samples: Counts & Pick<RateSampler, 'appLimited'>, sawLoss: boolean, now: number): void {
    const { start } = this;
    if (start === null) {
      if (sawLoss) this.beginInterval(samples, now);
      return;
    }
    const rounds = samples.round - start.round;
    if (this.rate > 0) {
      if (rounds >= TRUSTED_ROUNDS) this.reset();
    } else if (samples.appLimited || rounds > LONGEST_INTERVAL_ROUNDS) {
      this.reset();
    } else if (sawLoss && rounds >= SHORTEST_INTERVAL_ROUNDS && now > start.time) {
      const delivered = samples.delivered - start.delivered;
      if (samples.resent - start.resent < HEAVY_LOSS * delivered) return;
      this.compare(delivered / (now - start.time));
      this.beginInterval(samples, now);
    }
  }

  reset(): void {
    this.rate = this.lastGoodput = 0;
    this.start = null;
  }

  private beginInterval({ delivered, resent, round }: Counts, time: number): void {
    this.start = { delivered, resent, round, time };
  }

  private compare(goodput: number): void {
    const { lastGoodput } = this;
    const tolerance = Math.max(TOLERANCE * lastGoodput, TOLERANCE_BYTES_PER_MS);
    if (lastGoodput > 0 && Math.abs(goodput - lastGoodput) <= tolerance) this.rate = (goodput + lastGoodput) / 2;
    this.lastGoodput = goodput;
  }
}
