import type { Delivery } from '../../recovery/delivery.js';
import { NO_SAMPLE } from '../../recovery/rtt.js';
import type { SentRange } from '../../recovery/sent-range.js';
import type { Tcb } from '../../tcb.js';
import { before } from '../../wire/sequence.js';

/** Where the counts stood when a segment or a burst left. */
class Transmission {
  serial = 0;
  sentAt = -Infinity;
  delivered = 0;
  deliveredAt = -Infinity;
  deliveredSentAt = -Infinity;
  appLimited = false;
  next: Transmission | null = null;
}

const MOST_SPARES = 1024;
const spares: Transmission[] = [];

/** Measures the delivery rate: what arrived between the sending of a segment and its ACK, over that time. */
export class RateSampler {
  /** Bytes, over the connection's life. */
  delivered = 0;
  resent = 0;
  /** Round trips, counted by deliveries. */
  round = 0;

  // What the last ACK showed.
  /** Bytes per millisecond. */
  rate = NO_SAMPLE;
  /** The sender was short of data, so the path may well carry more. */
  appLimited = false;
  startsRound = false;

  /** When the last delivery was reported, and when that data had been sent. */
  private deliveredAt = -Infinity;
  private deliveredSentAt = -Infinity;
  private appLimitedUntil = 0;
  private roundEnd = 0;
  /** Kept here, not on the scoreboard, so that other algorithms do not carry them. */
  private oldest: Transmission | null = null;
  private newest: Transmission | null = null;

  get isHeldBack(): boolean {
    return this.delivered <= this.appLimitedUntil;
  }

  /** Until what is in flight has arrived, samples say more of the sender than of the path. */
  holdBack(pipe: number): void {
    this.appLimitedUntil = this.delivered + pipe;
  }

  restartRound(): void {
    this.roundEnd = this.delivered;
  }

  onSent(tcb: Tcb, range: SentRange, wasIdle: boolean): void {
    const { inFlight, lost } = tcb.scoreboard;
    if (wasIdle) this.deliveredAt = this.deliveredSentAt = range.sentAt;
    if (range.retransmitted) this.resent += range.length;
    this.forgetBefore((inFlight.oldest ?? range).serial);
    this.record(range);
    if (tcb.unsent < tcb.mss && lost.bytes === 0 && tcb.pipe < tcb.cwnd) this.holdBack(tcb.pipe);
  }

  onDelivery(tcb: Tcb, delivery: Delivery): void {
    this.rate = NO_SAMPLE;
    this.startsRound = false;
    this.delivered += delivery.bytes;
    this.deliveredAt = tcb.tcp.now;
    if (delivery.rtt === NO_SAMPLE) return;
    this.forgetBefore(delivery.serial);
    if (this.oldest?.serial === delivery.serial) this.sample(this.oldest, tcb.rtt.min);
  }

  /** ACKs can be bunched, so the interval is no shorter than the sending took, nor than a round trip. */
  private sample(then: Transmission, minRtt: number): void {
    const interval = Math.max(this.deliveredAt - then.deliveredAt, then.sentAt - then.deliveredSentAt, minRtt);
    this.rate = (this.delivered - then.delivered) / interval;
    this.appLimited = then.appLimited;
    this.deliveredSentAt = then.sentAt;
    this.startsRound = then.delivered >= this.roundEnd;
    if (!this.startsRound) return;
    this.round++;
    this.restartRound();
  }

  private record({ serial, sentAt }: SentRange): void {
    const transmission = spares.pop() ?? new Transmission();
    transmission.serial = serial;
    transmission.sentAt = sentAt;
    transmission.delivered = this.delivered;
    transmission.deliveredAt = this.deliveredAt;
    transmission.deliveredSentAt = this.deliveredSentAt;
    transmission.appLimited = this.isHeldBack;
    if (this.newest === null) this.oldest = transmission;
    else this.newest.next = transmission;
    this.newest = transmission;
  }

  private forgetBefore(serial: number): void {
    for (let old = this.oldest; old !== null && before(old.serial, serial); old = this.oldest) {
      this.oldest = old.next;
      old.next = null;
      if (spares.length < MOST_SPARES) spares.push(old);
    }
    if (this.oldest === null) this.newest = null;
  }
}
