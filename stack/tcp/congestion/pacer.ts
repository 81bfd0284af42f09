import { Timer } from '../../core/timers.js';
import type { Tcb } from '../tcb.js';

/** A burst holds this much of the rate, since no timer is finer. */
const BURST_MS = 1;
const LARGEST_BURST_BYTES = 64 * 1024;
/** Below 1.2 Mbit/s segments go singly, and above it in pairs at least, which draw one ACK. */
const PAIRS_FROM_BYTES_PER_MS = 150;
/** A timer that rings late may make up for this much, or its lateness would lower the rate. A pause earns nothing. */
const CATCH_UP_MS = 2;

/** Spreads a connection's data over time. */
export class Pacer {
  /** Bytes per millisecond. */
  rate = Infinity;
  private nextAt = -Infinity;
  private wasHeld = false;
  private readonly timer: Timer<Tcb>;

  constructor(private readonly tcb: Tcb) {
    this.timer = new Timer(tcb.tcp.timers, tcb, resumeOutput);
  }

  get burstBytes(): number {
    const { mss } = this.tcb;
    const segments = Math.floor(Math.min(this.rate * BURST_MS, LARGEST_BURST_BYTES) / mss);
    return mss * Math.max(segments, this.rate < PAIRS_FROM_BYTES_PER_MS ? 1 : 2);
  }

  /** How many of `bytes` may leave now. If none, output runs again when it is time. */
  admit(bytes: number): number {
    if (this.tcb.tcp.now >= this.nextAt) return Math.min(bytes, this.burstBytes);
    this.wasHeld = true;
    this.timer.startAt(this.nextAt);
    return 0;
  }

  onSent(bytes: number): void {
    const { now } = this.tcb.tcp;
    this.nextAt = Math.max(this.nextAt, this.wasHeld ? now - CATCH_UP_MS : now) + bytes / this.rate;
    this.wasHeld &&= this.nextAt <= now;
  }

  dispose(): void {
    this.timer.dispose();
  }
}

function resumeOutput(tcb: Tcb): void {
  tcb.outputTask.schedule();
}
