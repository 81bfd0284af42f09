// What SYNs offer, and what two offers settle on.
import type { ErrorCode } from '../../core/errors.js';
import { flagTunable, integerTunable } from '../../core/sysctl.js';
import { headerBytesTo } from '../../ip/network-layer.js';
import { isIpv6 } from '../../net/address.js';
import { initialReceiveSize, largestReceiveSize } from '../buffer-sizes.js';
import { ecnSetupFlags, peerWantsEcn, shouldAskForEcn } from '../congestion/ecn.js';
import type { Tcb } from '../tcb.js';
import type { Tcp } from '../tcp.js';
import { timestampAt, usesRfc1323 } from '../timestamps.js';
import { emitWithoutData } from '../wire/emit.js';
import { LARGEST_WINDOW_SCALE } from '../wire/options.js';
import { ACK, LARGEST_WINDOW_FIELD, NO_WINDOW_SCALE, type Segment, SYN, TCP_HEADER_BYTES } from '../wire/segment.js';

const USE_SACK = flagTunable('net.inet.tcp.sack.enable', {
  default: 1,
  description: 'Offer and accept selective acknowledgements',
});

const SMALLEST_MSS = integerTunable('net.inet.tcp.minmss', {
  default: 88,
  min: 48,
  max: 1460,
  description: "A peer's MSS below this is raised to it, so that it cannot make us send floods of tiny segments",
});

/** RFC 9293 §3.7.1: for a peer that names none. */
export const DEFAULT_MSS = 536;
export const DEFAULT_IPV6_MSS = 1220;

export interface InitialNumbers {
  readonly iss: number;
  readonly tsOffset: number;
}

/** The options of a connection: before the peer's SYN those that we offer, and afterwards those agreed. */
export interface Terms {
  peerMss: number;
  windowScaling: boolean;
  sndScale: number;
  rcvScale: number;
  sack: boolean;
  timestamps: boolean;
  ecn: boolean;
  /** A repeated SYN did not ask for ECN: we still echo marks, but our data may get none (RFC 3168 §6.1.1). */
  ecnWithdrawn: boolean;
}

/** The smallest shift that covers the largest buffer, unless that would round a new buffer's window down to nothing. */
export function windowScaleFor(tcp: Tcp): number {
  return Math.min(bitsOf(largestReceiveSize(tcp) >> 16), bitsOf(initialReceiveSize(tcp) >> 3), LARGEST_WINDOW_SCALE);
}

function bitsOf(value: number): number {
  return 32 - Math.clz32(value);
}

export function ourTerms(tcp: Tcp, ecn = shouldAskForEcn(tcp.sysctl)): Terms {
  const modern = usesRfc1323(tcp.sysctl);
  return {
    peerMss: DEFAULT_MSS,
    windowScaling: modern,
    sndScale: 0,
    rcvScale: modern ? windowScaleFor(tcp) : 0,
    sack: tcp.sysctl.read(USE_SACK) === 1,
    timestamps: modern,
    ecn,
    ecnWithdrawn: false,
  };
}

export function tolerableMss(tcp: Tcp, mss: number): number {
  return Math.max(mss, tcp.sysctl.read(SMALLEST_MSS));
}

/** Keeps of our offer what the peer's SYN has too. */
export function negotiate(tcp: Tcp, terms: Terms, syn: Segment): Terms {
  terms.peerMss = tolerableMss(tcp, syn.mss || (isIpv6(syn.remoteAddress) ? DEFAULT_IPV6_MSS : DEFAULT_MSS));
  terms.windowScaling &&= syn.windowScale !== NO_WINDOW_SCALE;
  terms.sndScale = terms.windowScaling ? syn.windowScale : 0;
  if (!terms.windowScaling) terms.rcvScale = 0;
  terms.sack &&= syn.sackPermitted;
  terms.timestamps &&= syn.hasTimestamps;
  terms.ecn &&= peerWantsEcn(tcp.sysctl, syn);
  return terms;
}

/** RFC 7323 §2.2: the window of a SYN is never scaled. */
export function synWindow(tcp: Tcp): number {
  return Math.min(initialReceiveSize(tcp), LARGEST_WINDOW_FIELD);
}

/** Completes a SYN or SYN-ACK with our options, and sends it. */
export function emitSyn(
  tcp: Tcp,
  segment: Segment,
  terms: Terms,
  tsOffset: number,
  tsRecent: number,
): ErrorCode | null {
  const path = tcp.network.path(segment.remoteAddress, segment.localAddress);
  segment.window = synWindow(tcp);
  segment.mss = path === null ? DEFAULT_MSS : path.linkMtu - headerBytesTo(segment.remoteAddress) - TCP_HEADER_BYTES;
  segment.sackPermitted = terms.sack;
  if (terms.windowScaling) segment.windowScale = terms.rcvScale;
  if (terms.timestamps) segment.setTimestamps(timestampAt(tcp.now, tsOffset), tsRecent);
  return emitWithoutData(tcp, segment);
}

/** The SYN of an active open, or its SYN-ACK if the peer is opening too. */
export function sendSyn(tcb: Tcb): void {
  const { tcp, terms } = tcb;
  const segment = tcp.outgoing.begin(tcb, tcb.sndUna, tcb.rcvNxt, tcb.state === 'SYN-SENT' ? SYN : SYN | ACK);
  // RFC 3168 §6.1.1.1: some middleboxes drop a SYN that asks for ECN. The first may yet be answered, so its offer stands.
  const isFirst = tcb.retransmitTimer.backoff === 0;
  if (terms.ecn && (isFirst || segment.has(ACK))) segment.flags |= ecnSetupFlags(segment.flags);
  else terms.ecnWithdrawn = true;
  const error = emitSyn(tcp, segment, terms, tcb.tsOffset, tcb.timestamps?.recent ?? 0);
  if (error === 'ENETUNREACH') tcb.softError = error;
}
