import { Range } from '../range-list.js';
import { distance } from '../wire/sequence.js';

const MOST_SPARES = 1024;
const spares: SentRange[] = [];

/** Sequence numbers that were last sent together, and have had the same fate since. */
export class SentRange extends Range<SentRange> {
  status: 'inFlight' | 'lost' | 'sacked' = 'inFlight';
  retransmitted = false;
  sentAt = -Infinity;
  /** Counts the connection's transmissions: finer than any clock. */
  serial = 0;
  /** While it is SACKed, the segments that it stands for. */
  segments = 0;
  older: SentRange | null = null;
  newer: SentRange | null = null;

  static create(start: number, end: number): SentRange {
    const range = spares.pop() ?? new SentRange();
    range.start = start;
    range.end = end;
    range.retransmitted = false;
    return range;
  }

  get length(): number {
    return distance(this.start, this.end);
  }

  recycle(): void {
    if (spares.length < MOST_SPARES) spares.push(this);
  }
}

/** The ranges of one status, in the order that they came to have it. */
export class SentQueue {
  oldest: SentRange | null = null;
  newest: SentRange | null = null;
  bytes = 0;

  /** With `older` null, the range becomes the oldest. */
  insertAfter(older: SentRange | null, range: SentRange): void {
    this.join(range, older === null ? this.oldest : older.newer);
    this.join(older, range);
    this.bytes += range.length;
  }

  remove(range: SentRange): void {
    this.join(range.older, range.newer);
    range.older = range.newer = null;
    this.bytes -= range.length;
  }

  private join(older: SentRange | null, newer: SentRange | null): void {
    if (older === null) this.oldest = newer;
    else older.newer = newer;
    if (newer === null) this.newest = older;
    else newer.older = older;
  }
}
