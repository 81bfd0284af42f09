import { RangeList } from '../range-list.js';
import { add, after, before } from '../wire/sequence.js';
import { SentQueue, SentRange } from './sent-range.js';

/** A peer's SACK blocks may cut the flight into one range for each so many bytes, and a few more. */
const BYTES_PER_RANGE = 128;
const EXTRA_RANGES = 64;

export interface DeliveryObserver {
  /** The peer has `range`, and had not said so before. */
  onDelivered(range: SentRange): void;
}

/** What became of each sequence number from sndUna to sndNxt (RFC 6675 §3, RFC 8985 §5.2). */
export class Scoreboard {
  readonly ranges = new RangeList<SentRange>();
  /** In the order they were sent. */
  readonly inFlight = new SentQueue();
  /** In the order to send them again. */
  readonly lost = new SentQueue();
  sackedBytes = 0;
  sackedSegments = 0;
  private transmissions = 0;

  onSent(start: number, end: number, now: number): void {
    const range = SentRange.create(start, end);
    this.ranges.insert(range);
    this.launch(range, now);
  }

  /** The start of `range`, up to `end`, was sent again. */
  onResent(range: SentRange, end: number, now: number): void {
    if (before(end, range.end)) this.split(range, end);
    this.withdraw(range);
    range.retransmitted = true;
    this.launch(range, now);
  }

  acknowledge(ack: number, observer: DeliveryObserver): void {
    for (let range = this.ranges.first; range !== null && before(range.start, ack); range = this.ranges.first) {
      if (before(ack, range.end)) this.split(range, ack);
      if (range.status !== 'sacked') observer.onDelivered(range);
      this.withdraw(range);
      this.discard(range);
    }
  }

  /** Neighbouring SACKed ranges are merged, so a block that is repeated costs one step. */
  sack(start: number, end: number, observer: DeliveryObserver, mss: number): void {
    for (let range = this.ranges.floor(start); range !== null && before(range.start, end); range = range.next) {
      if (range.status === 'sacked') continue;
      const partly = before(range.start, start) || after(range.end, end);
      if (partly && !this.maySplit()) continue;
      if (before(range.start, start)) range = this.split(range, start);
      if (after(range.end, end)) this.split(range, end);
      observer.onDelivered(range);
      range = this.markSacked(range, mss);
    }
  }

  markLost(range: SentRange): void {
    this.withdraw(range);
    range.status = 'lost';
    // A retransmission that was lost again holds up more than those that wait.
    const isUrgent = this.lost.oldest !== null && before(range.start, this.lost.oldest.start);
    this.lost.insertAfter(isUrgent ? null : this.lost.newest, range);
  }

  /** RFC 2018 §8: if the first range is SACKed and yet not acknowledged, the peer has discarded what it SACKed. */
  markAllLost(): void {
    const reneged = this.ranges.first?.status === 'sacked';
    for (let range = this.ranges.last; range !== null; range = range.previous) {
      if (range.status === 'sacked' && !reneged) continue;
      this.withdraw(range);
      range.status = 'lost';
      this.lost.insertAfter(null, range);
    }
  }

  /** Extends a lost range, up to `length`, over those that follow it: so it goes again in full segments, however it was cut. */
  gatherLost(range: SentRange, length: number): void {
    const end = add(range.start, length);
    for (let { next } = range; next?.status === 'lost' && before(next.start, end); { next } = range) {
      if (after(next.end, end)) this.split(next, end);
      this.withdraw(next);
      this.lost.bytes += next.length;
      this.merge(range, next);
    }
  }

  /** What was taken for lost was only late. It was sent before anything that is in flight. */
  unmarkLost(): void {
    for (let range = this.lost.newest; range !== null; range = this.lost.newest) {
      this.withdraw(range);
      range.status = 'inFlight';
      this.inFlight.insertAfter(null, range);
    }
  }

  /** Ends `range` at `at`, and returns the rest as a range of its own. */
  split(range: SentRange, at: number): SentRange {
    const rest = SentRange.create(at, range.end);
    rest.status = range.status;
    rest.retransmitted = range.retransmitted;
    rest.sentAt = range.sentAt;
    rest.serial = range.serial;
    range.end = at;
    this.ranges.insert(rest);
    if (range.status === 'sacked') {
      rest.segments = Math.ceil((range.segments * rest.length) / (range.length + rest.length));
      range.segments -= rest.segments;
    } else {
      const queue = this.queueOf(range);
      queue.bytes -= rest.length;
      queue.insertAfter(range, rest);
    }
    return rest;
  }

  private launch(range: SentRange, now: number): void {
    range.status = 'inFlight';
    range.sentAt = now;
    range.serial = this.transmissions = (this.transmissions + 1) | 0;
    this.inFlight.insertAfter(this.inFlight.newest, range);
  }

  /** Takes a range out of the count of its status. */
  private withdraw(range: SentRange): void {
    if (range.status === 'sacked') {
      this.sackedBytes -= range.length;
      this.sackedSegments -= range.segments;
    } else {
      this.queueOf(range).remove(range);
    }
  }

  private queueOf(range: SentRange): SentQueue {
    return range.status === 'lost' ? this.lost : this.inFlight;
  }

  /** Returns the merged range that it becomes part of. */
  private markSacked(range: SentRange, mss: number): SentRange {
    this.withdraw(range);
    range.status = 'sacked';
    range.segments = Math.ceil(range.length / mss);
    this.sackedBytes += range.length;
    this.sackedSegments += range.segments;
    if (range.next?.status === 'sacked') this.merge(range, range.next);
    return range.previous?.status === 'sacked' ? this.merge(range.previous, range) : range;
  }

  private merge(first: SentRange, second: SentRange): SentRange {
    first.end = second.end;
    if (first.status === 'sacked') first.segments += second.segments;
    this.discard(second);
    return first;
  }

  private discard(range: SentRange): void {
    this.ranges.remove(range);
    range.recycle();
  }

  private maySplit(): boolean {
    const outstanding = this.inFlight.bytes + this.lost.bytes + this.sackedBytes;
    return this.ranges.size < EXTRA_RANGES + outstanding / BYTES_PER_RANGE;
  }
}
