// TCP options: MSS (RFC 9293), window scale and timestamps (RFC 7323), SACK (RFC 2018).
import { MOST_SACK_BLOCKS, NO_WINDOW_SCALE, type Segment, SYN } from './segment.js';

const END = 0;
const NOP = 1;
const MSS = 2;
const WINDOW_SCALE = 3;
const SACK_PERMITTED = 4;
const SACK = 5;
const TIMESTAMPS = 8;

export const LARGEST_WINDOW_SCALE = 14;
export const TIMESTAMPS_BYTES = 12;
const SACK_BLOCK_BYTES = 8;

/** False if an option's length is impossible. An unknown option, or a known one of the wrong size, is passed over. */
export function readOptions(segment: Segment, view: DataView, start: number, end: number): boolean {
  for (let at = start; at < end;) {
    const kind = view.getUint8(at);
    if (kind === END) break;
    if (kind === NOP) {
      at++;
      continue;
    }
    const length = at + 1 < end ? view.getUint8(at + 1) : 0;
    if (length < 2 || at + length > end) return false;
    readOption(segment, kind, view, at + 2, length - 2);
    at += length;
  }
  return true;
}

function readOption(segment: Segment, kind: number, view: DataView, at: number, size: number): void {
  if (kind === TIMESTAMPS && size === 8) {
    segment.setTimestamps(view.getInt32(at), view.getInt32(at + 4));
  } else if (kind === SACK && size % SACK_BLOCK_BYTES === 0) {
    for (let block = at; block < at + size && segment.sackCount < MOST_SACK_BLOCKS; block += SACK_BLOCK_BYTES) {
      segment.addSack(view.getInt32(block), view.getInt32(block + 4));
    }
  } else if (segment.has(SYN)) {
    if (kind === MSS && size === 2) segment.mss = view.getUint16(at);
    if (kind === WINDOW_SCALE && size === 1) segment.windowScale = Math.min(view.getUint8(at), LARGEST_WINDOW_SCALE);
    if (kind === SACK_PERMITTED && size === 0) segment.sackPermitted = true;
  }
}

export function sackOptionLength(blocks: number): number {
  return blocks === 0 ? 0 : 4 + blocks * SACK_BLOCK_BYTES;
}

export function optionsLength(segment: Segment): number {
  return (
    (segment.mss === 0 ? 0 : 4) +
    (segment.sackPermitted ? 4 : 0) +
    (segment.hasTimestamps ? TIMESTAMPS_BYTES : 0) +
    (segment.windowScale === NO_WINDOW_SCALE ? 0 : 4) +
    sackOptionLength(segment.sackCount)
  );
}

/** Each option is padded to whole words with NOPs before it. */
export function writeOptions(segment: Segment, view: DataView, start: number): void {
  let at = start;
  if (segment.mss !== 0) at = put(view, at, word(MSS, 4, segment.mss >> 8, segment.mss & 0xff));
  if (segment.sackPermitted) at = put(view, at, word(NOP, NOP, SACK_PERMITTED, 2));
  if (segment.hasTimestamps) {
    at = put(view, at, word(NOP, NOP, TIMESTAMPS, 10));
    at = put(view, at, segment.tsVal);
    at = put(view, at, segment.tsEcr);
  }
  if (segment.windowScale !== NO_WINDOW_SCALE) at = put(view, at, word(NOP, WINDOW_SCALE, 3, segment.windowScale));
  if (segment.sackCount > 0) at = put(view, at, word(NOP, NOP, SACK, 2 + segment.sackCount * SACK_BLOCK_BYTES));
  for (let block = 0; block < segment.sackCount; block++) {
    at = put(view, at, segment.sackStart(block));
    at = put(view, at, segment.sackEnd(block));
  }
}

function word(a: number, b: number, c: number, d: number): number {
  return (a << 24) | (b << 16) | (c << 8) | d;
}

function put(view: DataView, at: number, value: number): number {
  view.setInt32(at, value);
  return at + 4;
}
