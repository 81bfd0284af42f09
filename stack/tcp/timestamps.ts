// Timestamps: round-trip measurement and protection against wrapped sequence numbers (RFC 7323 §4, §5).
import { flagTunable, type Tunables } from '../core/sysctl.js';
import { baseRto, NO_SAMPLE, TICK_MS } from './recovery/rtt.js';
import { ACK, type Segment } from './segment.js';
import { add, after, before, distance } from './sequence.js';
import type { Tcb } from './tcb.js';

const USE_RFC1323 = flagTunable('net.inet.tcp.rfc1323', {
  default: 1,
  description: 'Offer and accept window scaling and timestamps',
});

/** §5.5: after this long, the peer's clock may have gone half-way round. */
const RECENT_LIFETIME_MS = 24 * 24 * 3600 * 1000;
const LONGEST_PLAUSIBLE_RTT_MS = 120_000;

export function usesRfc1323(sysctl: Tunables): boolean {
  return sysctl.read(USE_RFC1323) === 1;
}

/** Our clock ticks once a millisecond, from an offset of each connection's own (§7.1). */
export function timestampAt(now: number, tsOffset: number): number {
  return add(Math.floor(now), tsOffset);
}

export function addTimestamps(tcb: Tcb, segment: Segment): void {
  if (tcb.timestamps) segment.setTimestamps(timestampAt(tcb.tcp.now, tcb.tsOffset), tcb.tsRecent);
}

/**
 * §5.2: a reset echoes the timestamp of its cause. Its own is the one that the peer last had from us, where the RFC
 * has 0: Linux puts a reset through PAWS in SYN-RECEIVED and TIME-WAIT, and would refuse half of those.
 */
export function stampReset(sysctl: Tunables, reset: Segment, cause: Segment): void {
  if (cause.hasTimestamps && usesRfc1323(sysctl)) reset.setTimestamps(cause.has(ACK) ? cause.tsEcr : 0, cause.tsVal);
}

/** PAWS (§5.3). Like Linux, and unlike §3.2, we take a segment that lacks the option: middleboxes strip it. */
export function hasOldTimestamp(tcb: Tcb, segment: Segment): boolean {
  if (!tcb.timestamps || !segment.hasTimestamps || !before(segment.tsVal, tcb.tsRecent)) return false;
  return tcb.tcp.now - tcb.tsRecentAt < RECENT_LIFETIME_MS;
}

/** Whether an old timestamp is so by less than a time-out, on the fastest clock that §5.4 allows the peer. */
export function wasJustOvertaken(tcb: Tcb, segment: Segment): boolean {
  return distance(segment.tsVal, tcb.tsRecent) >>> 0 <= baseRto(tcb);
}

/** §4.3: the timestamp to echo is that of the earliest segment not yet acknowledged. */
export function noteTimestamp(tcb: Tcb, segment: Segment): void {
  if (!segment.hasTimestamps || after(segment.seq, tcb.lastAckSent)) return;
  tcb.tsRecent = segment.tsVal;
  tcb.tsRecentAt = tcb.tcp.now;
}

/** §4.1: good even for a segment that was sent twice, but only to the millisecond. */
export function echoedRtt(tcb: Tcb, segment: Segment): number {
  if (!tcb.timestamps || !segment.hasTimestamps) return NO_SAMPLE;
  const rtt = distance(segment.tsEcr, timestampAt(tcb.tcp.now, tcb.tsOffset));
  return rtt >= 0 && rtt <= LONGEST_PLAUSIBLE_RTT_MS ? Math.max(rtt, TICK_MS) : NO_SAMPLE;
}
