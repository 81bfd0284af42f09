import type { Tcb } from '../tcb.js';

/** Proportional Rate Reduction (RFC 9937): lowers the window to ssthresh smoothly, over the round trip of a recovery. */
export class Prr {
  /** §6.1: the bytes that may yet be delivered, with those of the ACK that begins the reduction. */
  readonly recoverFs: number;
  private delivered = 0;
  private sent = 0;

  constructor({ flightSize, scoreboard, mss }: Tcb, justDelivered: number) {
    this.recoverFs = Math.max(flightSize - scoreboard.sackedBytes + justDelivered, mss);
  }

  onSent(bytes: number): void {
    this.sent += bytes;
  }

  /** §6.2. An ACK is safe if it moves sndUna and shows no further loss. */
  onAck(tcb: Tcb, reported: number, isSafe: boolean): void {
    const { pipe, ssthresh, mss } = tcb;
    // Without SACK, duplicates are all the evidence, and a peer can make up any number of them.
    const delivered = tcb.terms.sack ? reported : Math.min(reported, this.recoverFs - this.delivered);
    if (delivered === 0 && this.sent > 0) return;
    this.delivered += delivered;
    const count =
      pipe > ssthresh
        ? Math.ceil((this.delivered * ssthresh) / this.recoverFs) - this.sent
        : Math.min(ssthresh - pipe, Math.max(this.delivered - this.sent, delivered) + (isSafe ? mss : 0));
    // The fast retransmission itself never waits.
    tcb.cwnd = pipe + Math.max(count, this.sent === 0 ? mss : 0);
  }
}
