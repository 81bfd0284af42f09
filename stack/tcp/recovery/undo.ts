import type { Tcb } from '../tcb.js';
import type { Segment } from '../wire/segment.js';
import { after, before, later } from '../wire/sequence.js';
import type { Delivery } from './delivery.js';
import type { SentRange } from './sent-range.js';

/** The window before a reduction, kept until it is known whether the retransmissions were needed. */
export class Undo {
  readonly cwnd: number;
  readonly ssthresh: number;
  readonly mss: number;
  readonly start: number;
  private retransmitted = false;
  private firstTsVal = 0;
  /** A timestamp decides only if it can tell the first transmission at sndUna from the second. */
  private timestampDecides: boolean;
  private bytesNotDsacked = 0;
  /** The end of the highest retransmission. */
  private end: number;

  constructor(tcb: Tcb) {
    this.cwnd = tcb.cwnd;
    this.ssthresh = tcb.ssthresh;
    this.mss = tcb.mss;
    this.start = this.end = tcb.sndUna;
    this.timestampDecides = tcb.scoreboard.ranges.first?.retransmitted === false;
  }

  onRetransmit(range: SentRange, tsVal: number): void {
    if (!this.retransmitted) this.firstTsVal = tsVal;
    this.retransmitted = true;
    this.bytesNotDsacked += range.length;
    this.end = later(this.end, range.end);
  }

  /** Whether this ACK shows that nothing was lost. */
  isSpurious(tcb: Tcb, segment: Segment, delivery: Delivery): boolean {
    // What was missed may have turned up before there was time to send it again.
    if (!this.retransmitted) return delivery.bytes > 0 && tcb.scoreboard.lost.bytes === 0;
    return this.originalArrived(tcb, segment, delivery) || this.allArrivedTwice(delivery);
  }

  /** Eifel (RFC 3522): the ACK echoes a timestamp from before the retransmission. */
  private originalArrived(tcb: Tcb, segment: Segment, delivery: Delivery): boolean {
    if (!this.timestampDecides || delivery.acked === 0) return false;
    this.timestampDecides = false;
    return tcb.terms.timestamps && segment.hasTimestamps && before(segment.tsEcr, this.firstTsVal);
  }

  /** RFC 3708 §3: D-SACKs have reported every retransmission. One of later data shows only that the network duplicates. */
  private allArrivedTwice({ dsackStart, dsackEnd, dsackBytes }: Delivery): boolean {
    if (dsackBytes === 0 || before(dsackStart, this.start) || after(dsackEnd, this.end)) return false;
    this.bytesNotDsacked -= dsackBytes;
    return this.bytesNotDsacked <= 0;
  }
}
