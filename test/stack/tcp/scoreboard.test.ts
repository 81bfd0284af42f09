import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Scoreboard } from '../../../stack/tcp/recovery/scoreboard.js';

/** A scoreboard beside the status of each byte. Offsets count from `base`, and a segment has one byte. */
class Pair {
  readonly board = new Scoreboard();
  readonly bytes: string[] = [];
  una = 0;
  /** Bytes that the scoreboard has reported as delivered. */
  reported = 0;

  constructor(readonly base: number) {}

  seq = (offset: number) => (this.base + offset) | 0;
  offset = (seq: number) => (seq - this.base) | 0;
  onDelivered = (range) => (this.reported += range.length);

  change(from: string[], to: string, start = this.una, end = this.bytes.length): void {
    for (let at = start; at < end; at++) if (from.includes(this.bytes[at])) this.bytes[at] = to;
  }

  check(): void {
    const seen = [];
    for (let range = this.board.ranges.first; range !== null; range = range.next) {
      if (this.offset(range.start) !== this.una + seen.length) throw new Error('the ranges have a gap');
      if (range.status === 'sacked' && range.next?.status === 'sacked') throw new Error('SACKed ranges are not merged');
      seen.push(...Array(range.length).fill(range.status));
    }
    const count = (status: string) => this.bytes.slice(this.una).filter((each) => each === status).length;
    const { inFlight, lost, sackedBytes, sackedSegments } = this.board;
    expect([
      seen.join(),
      inFlight.bytes,
      queued(inFlight),
      lost.bytes,
      queued(lost),
      sackedBytes,
      sackedSegments,
    ]).toEqual([
      this.bytes.slice(this.una).join(),
      ...['inFlight', 'inFlight', 'lost', 'lost', 'sacked', 'sacked'].map(count),
    ]);
  }
}

function queued(queue): number {
  let total = 0;
  for (let range = queue.oldest; range !== null; range = range.newer) total += range.length;
  return total;
}

/** Applies an ACK or a SACK, which must report each byte that is news exactly once. */
function deliver(pair: Pair, start: number, end: number, apply: () => void): void {
  pair.reported = 0;
  apply();
  expect(pair.reported).toBe(pair.bytes.slice(start, end).filter((status) => status !== 'sacked').length);
  pair.change(['inFlight', 'lost'], 'sacked', start, end);
}

const OPERATIONS = {
  send(pair: Pair, length: number) {
    pair.board.onSent(pair.seq(pair.bytes.length), pair.seq(pair.bytes.length + length), 0);
    pair.bytes.push(...Array(length).fill('inFlight'));
  },
  acknowledge(pair: Pair, length: number) {
    const ack = Math.min(pair.una + (length >> 1), pair.bytes.length);
    deliver(pair, pair.una, ack, () => pair.board.acknowledge(pair.seq(ack), pair));
    pair.una = ack;
  },
  sack(pair: Pair, length: number, where: number) {
    if (pair.una === pair.bytes.length) return;
    const start = pair.una + (where % (pair.bytes.length - pair.una));
    const end = Math.min(start + length, pair.bytes.length);
    deliver(pair, start, end, () => pair.board.sack(pair.seq(start), pair.seq(end), pair, 1));
  },
  lose(pair: Pair) {
    const range = pair.board.inFlight.oldest;
    if (range === null) return;
    pair.change(['inFlight'], 'lost', pair.offset(range.start), pair.offset(range.end));
    pair.board.markLost(range);
  },
  resend(pair: Pair, length: number) {
    const range = pair.board.lost.oldest;
    if (range === null) return;
    pair.board.gatherLost(range, length);
    const end = pair.offset(range.start) + Math.min(length, range.length);
    pair.change(['lost'], 'inFlight', pair.offset(range.start), end);
    pair.board.onResent(range, pair.seq(end), 0);
  },
  timeOut(pair: Pair) {
    pair.change(pair.bytes[pair.una] === 'sacked' ? ['inFlight', 'sacked'] : ['inFlight'], 'lost');
    pair.board.markAllLost();
  },
  undo(pair: Pair) {
    pair.change(['lost'], 'inFlight');
    pair.board.unmarkLost();
  },
};

test('agrees with a status for each byte, across the wrap too', () => {
  const name = fc.constantFrom('send', 'send', 'sack', ...Object.keys(OPERATIONS));
  const steps = fc.array(fc.tuple(name, fc.integer({ min: 1, max: 20 }), fc.nat(1000)), { maxLength: 50, size: 'max' });
  const property = fc.property(fc.constantFrom(-50, 2 ** 31 - 50), steps, (base, operations) => {
    const pair = new Pair(base);
    for (const [operation, length, where] of operations) {
      OPERATIONS[operation](pair, length, where);
      pair.check();
    }
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('tiny SACK blocks cannot cut the flight into more than a range for each 128 bytes', () => {
  const pair = new Pair(0);
  pair.board.onSent(0, 12_800, 0);
  for (let start = 1; start < 12_800; start += 2) pair.board.sack(start, start + 1, pair, 1000);
  expect(pair.board.ranges.size).toBe(165);
});
