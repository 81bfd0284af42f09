// Sequence numbers and timestamps are signed 32-bit integers that wrap, and compare by their distance (RFC 9293 §3.4).

export function add(seq: number, count: number): number {
  return (seq + count) | 0;
}

/** How far `to` is ahead of `from`; negative if it is behind. */
export function distance(from: number, to: number): number {
  return (to - from) | 0;
}

export function before(a: number, b: number): boolean {
  return ((a - b) | 0) < 0;
}

export function after(a: number, b: number): boolean {
  return ((a - b) | 0) > 0;
}

export function earlier(a: number, b: number): number {
  return before(a, b) ? a : b;
}

export function later(a: number, b: number): number {
  return after(a, b) ? a : b;
}
