import { type LossBasedControl, type Sender, slowStart } from './control.js';

/** RFC 3465 §2.2. */
const MOST_SEGMENTS_PER_ACK = 2;

/** RFC 5681 §3.1, counting bytes (RFC 3465). */
export class NewReno implements LossBasedControl {
  private bytesAcked = 0;

  onAck(sender: Sender, bytes: number): void {
    if (sender.cwnd < sender.ssthresh) {
      slowStart(sender, bytes, MOST_SEGMENTS_PER_ACK);
      return;
    }
    this.bytesAcked += bytes;
    if (this.bytesAcked >= sender.cwnd) {
      // An ACK of several windows, as after a time-out, is still only one round trip.
      this.bytesAcked %= sender.cwnd;
      sender.cwnd += sender.mss;
    }
  }

  onCongestion({ flightSize, cwnd }: Sender): number {
    this.bytesAcked = 0;
    return Math.min(flightSize, cwnd) >> 1;
  }

  onTimeout(): void {
    this.bytesAcked = 0;
  }

  undo(): void {
    // The window and the threshold are all its state.
  }
}
