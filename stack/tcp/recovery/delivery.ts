import type { Tcb } from '../tcb.js';
import { timestampAt } from '../timestamps.js';
import type { Segment } from '../wire/segment.js';
import { after, before, distance } from '../wire/sequence.js';
import { NO_SAMPLE } from './rtt.js';
import type { DeliveryObserver } from './scoreboard.js';
import type { SentRange } from './sent-range.js';

/** What one ACK says. A stack reuses one. */
export class Delivery implements DeliveryObserver {
  /** How far it moves sndUna. */
  acked = 0;
  /** Bytes that it shows for the first time to have arrived, cumulatively or by SACK. */
  bytes = 0;
  /** Whether it is a duplicate ACK in the sense of RFC 5681 §2. */
  isDuplicate = false;
  /** The D-SACK block; empty if there is none. */
  dsackStart = 0;
  dsackEnd = 0;
  /** Whether some of what was delivered had been sent more than once. */
  ambiguous = false;
  /** Whether something sent once arrived after something with a higher sequence number. */
  reordered = false;
  highest = 0;
  /** The round trip of the most recently sent of what was delivered, and which transmission that was. */
  rtt = NO_SAMPLE;
  serial = 0;
  end = 0;

  private now = -Infinity;
  private minRtt = Infinity;
  private highestBefore = 0;
  private ack = 0;
  private hasEcho = false;
  private tsEcr = 0;
  private tsOffset = 0;

  get dsackBytes(): number {
    return distance(this.dsackStart, this.dsackEnd);
  }

  begin(tcb: Tcb, segment: Segment): this {
    this.acked = this.bytes = this.dsackStart = this.dsackEnd = 0;
    this.isDuplicate = this.ambiguous = this.reordered = false;
    this.rtt = NO_SAMPLE;
    this.now = tcb.tcp.now;
    this.minRtt = tcb.rtt.min;
    this.highest = this.highestBefore = tcb.rack.fack;
    this.ack = segment.ack;
    this.hasEcho = tcb.terms.timestamps && segment.hasTimestamps;
    this.tsEcr = segment.tsEcr;
    this.tsOffset = tcb.tsOffset;
    return this;
  }

  /** RFC 8985 §6.2, steps 2 and 3. */
  onDelivered(range: SentRange): void {
    const rtt = this.now - range.sentAt;
    this.bytes += range.length;
    if (after(range.end, this.highest)) this.highest = range.end;
    if (range.retransmitted) {
      this.ambiguous = true;
      // Too quick to be the retransmission that arrived, or stamped before it left.
      if (rtt < this.minRtt || this.echoPredates(range)) return;
    } else if (before(range.end, this.highestBefore)) {
      this.reordered = true;
    }
    if (this.rtt === NO_SAMPLE || sentAfter(range, this)) {
      this.rtt = rtt;
      this.serial = range.serial;
      this.end = range.end;
    }
  }

  /** The echo says nothing of what is only SACKed: it is that of the last segment in order (RFC 7323 §4.3). */
  private echoPredates(range: SentRange): boolean {
    return this.hasEcho && !after(range.end, this.ack) && before(this.tsEcr, timestampAt(range.sentAt, this.tsOffset));
  }
}

interface Transmission {
  readonly serial: number;
  readonly end: number;
}

export function sentAfter(a: Transmission, b: Transmission): boolean {
  return after(a.serial, b.serial) || (a.serial === b.serial && after(a.end, b.end));
}
