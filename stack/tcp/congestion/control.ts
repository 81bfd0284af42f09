import type { Delivery } from '../recovery/delivery.js';
import type { Pacer } from './pacer.js';

/** What an algorithm sees of its connection. Windows are in bytes. */
export interface Sender {
  cwnd: number;
  ssthresh: number;
  readonly mss: number;
  readonly sndUna: number;
  readonly sndNxt: number;
  readonly flightSize: number;
  readonly rtt: { readonly srtt: number };
}

/** ssthresh until the first sign of congestion. */
export const NO_THRESHOLD = 2 ** 30;

/** One connection's congestion control. The recovery code decides what happened; this decides the window. */
export type CongestionControl = LossBasedControl | RateBasedControl;

interface Reactions {
  /** A loss or an ECN mark. Returns the new ssthresh. */
  onCongestion(sender: Sender): number;
  /** cwnd is about to start again from one segment. */
  onTimeout(): void;
  /** The last onCongestion was a false alarm. */
  undo(): void;
}

/** Says how the window grows. PRR lowers it, and ACKs clock the data out. */
export interface LossBasedControl extends Reactions {
  readonly pacer?: undefined;
  /** Grows cwnd for bytes that were delivered while cwnd was the limit. `rtt` is negative without a sample. */
  onAck(sender: Sender, bytes: number, rtt: number, now: number): void;
}

/** Sets a rate, and the window too in every phase. */
export interface RateBasedControl extends Reactions {
  readonly pacer: Pacer;
  /** Of the newest range in flight. */
  onSent(bytes: number): void;
  onDelivery(delivery: Delivery, newlyLost: number): void;
}

export function isRateBased(control: CongestionControl): control is RateBasedControl {
  return control.pacer !== undefined;
}

/** A window or a threshold of as many segments, in another size. */
export function rescale(window: number, oldMss: number, mss: number): number {
  return window === NO_THRESHOLD ? window : Math.min(Math.floor((window * mss) / oldMss), NO_THRESHOLD);
}

/** RFC 9406 §4.3: the most segments by which an unpaced sender grows for one ACK. */
export const UNPACED_GROWTH_SEGMENTS = 8;

/** After a time-out one ACK may cover much that arrived long ago (RFC 3465 §2.3), so only a window's worth counts. */
export function slowStart(sender: Sender, bytes: number, mostSegments: number): void {
  const increase = Math.min(bytes, mostSegments * sender.mss, Math.max(sender.cwnd, sender.mss));
  sender.cwnd = Math.min(sender.cwnd + increase, sender.ssthresh);
}
