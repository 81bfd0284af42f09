// SYN cookies (RFC 4987 §3.6): with no room for a half-open connection, its terms travel in our sequence number.
import type { Flow } from '../../socket/connection-table.js';
import type { Tcp } from '../tcp.js';
import { usesRfc1323 } from '../timestamps.js';
import type { Segment } from '../wire/segment.js';
import { add } from '../wire/sequence.js';
import { type Terms, tolerableMss, windowScaleFor } from './syn.js';

/** A cookie is good in the period that it was made in, and in the next. */
export const COOKIE_PERIOD_MS = 32_000;

/** The low byte: an index into MSS_CHOICES (3 bits), the peer's window scale (4), and SACK (1). The rest signs it. */
const TERMS_MASK = 0xff;
/** The first stands for the smallest that we tolerate. */
const MSS_CHOICES = [0, 216, 536, 1200, 1360, 1440, 1460, 8960];
const NO_SCALING = 0xf;

function seal(tcp: Tcp, flow: Flow, irs: number, encodedTerms: number, periodsAgo: number): number {
  const period = Math.floor(tcp.now / COOKIE_PERIOD_MS) - periodsAgo;
  const signature = tcp.secrets.sign(flow, irs, (period << 9) | 0x100 | encodedTerms);
  return (signature & ~TERMS_MASK) | encodedTerms;
}

export function makeCookie(tcp: Tcp, syn: Segment, terms: Terms): number {
  const mssIndex = MSS_CHOICES.findLastIndex((mss) => mss <= terms.peerMss);
  const scale = terms.windowScaling ? terms.sndScale : NO_SCALING;
  return seal(tcp, syn, syn.seq, (mssIndex << 5) | (scale << 1) | Number(terms.sack), 0);
}

/** The terms in the cookie that a segment acknowledges; null if it is none of ours. */
export function openCookie(tcp: Tcp, segment: Segment): Terms | null {
  const cookie = add(segment.ack, -1);
  const encoded = cookie & TERMS_MASK;
  const irs = add(segment.seq, -1);
  if (cookie !== seal(tcp, segment, irs, encoded, 0) && cookie !== seal(tcp, segment, irs, encoded, 1)) return null;
  const scale = (encoded >> 1) & 0xf;
  const windowScaling = scale !== NO_SCALING;
  return {
    peerMss: tolerableMss(tcp, MSS_CHOICES[encoded >> 5] ?? 0),
    windowScaling,
    sndScale: windowScaling ? scale : 0,
    rcvScale: windowScaling ? windowScaleFor(tcp) : 0,
    sack: (encoded & 1) === 1,
    timestamps: segment.hasTimestamps && usesRfc1323(tcp.sysctl),
    ecn: false,
    ecnWithdrawn: false,
  };
}
