// When data is acknowledged (RFC 9293 §3.8.6.3, RFC 5681 §4.2).
import { flagTunable, integerTunable } from '../../core/sysctl.js';
import { Timer } from '../../core/timers.js';
import type { Tcb } from '../tcb.js';
import { distance } from '../wire/sequence.js';

const DELAY_ACKS = flagTunable('net.inet.tcp.delayed_ack', {
  default: 1,
  description: 'Let an ACK wait for a second segment or a reply to ride on',
});

const DELAY = integerTunable('net.inet.tcp.delacktime', {
  default: 40,
  min: 1,
  max: 499,
  description: 'Milliseconds that an ACK may wait',
});

/** This many ACKs are not delayed while the peer's window is likely to be small: at the start, and after a loss. */
const QUICK_ACKS = 16;

export class DelayedAck {
  private due = false;
  private quickAcks = QUICK_ACKS;
  private acknowledged = 0;
  private readonly timer: Timer<DelayedAck>;

  constructor(private readonly tcb: Tcb) {
    this.timer = new Timer<DelayedAck>(tcb.tcp.timers, this, DelayedAck.onTimeout);
  }

  get isDue(): boolean {
    return this.due;
  }

  /** Last.ACK.sent of RFC 7323. */
  get lastSent(): number {
    return this.acknowledged;
  }

  /** The peer's SYN has given rcvNxt its first value. */
  synchronize(): void {
    this.acknowledged = this.tcb.rcvNxt;
  }

  /** The ACK goes at the end of this turn, so a whole batch of segments shares one. */
  sendSoon(): void {
    this.due = true;
    this.tcb.outputTask.schedule();
  }

  /** The next few ACKs do not wait. */
  hurry(): void {
    this.quickAcks = QUICK_ACKS;
  }

  /** `fullLength` is that of the peer's full segments. */
  onInOrderData(fullLength: number): void {
    const { tcp, rcvNxt } = this.tcb;
    const secondSegment = distance(this.acknowledged, rcvNxt) > fullLength;
    if (this.due || secondSegment || this.quickAcks > 0 || !tcp.sysctl.read(DELAY_ACKS)) this.sendSoon();
    else if (!this.timer.running) this.timer.start(tcp.sysctl.read(DELAY));
  }

  onSent(withData: boolean): void {
    const { tcp, rcvNxt, lastHeardAt } = this.tcb;
    // A prompt reply shows a conversation, in which the next ACK will have one to ride on too.
    if (withData && tcp.now - lastHeardAt < tcp.sysctl.read(DELAY)) this.quickAcks = 0;
    else if (this.quickAcks > 0) this.quickAcks--;
    this.acknowledged = rcvNxt;
    this.due = false;
    this.timer.stop();
  }

  dispose(): void {
    this.timer.dispose();
  }

  /** Waiting was in vain, and may have held up a sender that uses Nagle's algorithm. */
  private static readonly onTimeout = (ack: DelayedAck): void => {
    ack.tcb.tcp.counters.delayedAcks++;
    ack.hurry();
    ack.sendSoon();
  };
}
