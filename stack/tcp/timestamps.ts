// Timestamps: round-trip measurement and protection against wrapped sequence numbers (RFC 7323 §4, §5).
import { flagTunable, type Tunables } from '../core/sysctl.js';
import { baseRto, NO_SAMPLE, TICK_MS } from './recovery/rtt.js';
import type { Tcb } from './tcb.js';
import { ACK, type Segment } from './wire/segment.js';
import { add, after, before, distance } from './wire/sequence.js';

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

/**
 * §5.2: a reset echoes the timestamp of its cause. Its own is the one that the peer last had from us, where the RFC
 * has 0: Linux puts a reset through PAWS in SYN-RECEIVED and TIME-WAIT, and would refuse half of those.
 */
export function stampReset(sysctl: Tunables, reset: Segment, cause: Segment): void {
  if (cause.hasTimestamps && usesRfc1323(sysctl)) reset.setTimestamps(cause.has(ACK) ? cause.tsEcr : 0, cause.tsVal);
}

/** A connection has one if its SYNs agreed on the option. */
export class Timestamps {
  private recentAt: number;

  constructor(
    private readonly tcb: Tcb,
    private tsRecent: number,
  ) {
    this.recentAt = tcb.tcp.now;
  }

  /** The peer's timestamp that we echo. */
  get recent(): number {
    return this.tsRecent;
  }

  stamp(segment: Segment): void {
    const { tcp, tsOffset } = this.tcb;
    segment.setTimestamps(timestampAt(tcp.now, tsOffset), this.tsRecent);
  }

  /** PAWS (§5.3). Like Linux, and unlike §3.2, we take a segment that lacks the option: middleboxes strip it. */
  isOld(segment: Segment): boolean {
    if (!segment.hasTimestamps || !before(segment.tsVal, this.tsRecent)) return false;
    return this.tcb.tcp.now - this.recentAt < RECENT_LIFETIME_MS;
  }

  /** Whether an old timestamp is so by less than a time-out, on the fastest clock that §5.4 allows the peer. */
  wasJustOvertaken(segment: Segment): boolean {
    return distance(segment.tsVal, this.tsRecent) >>> 0 <= baseRto(this.tcb);
  }

  /** §4.3: the timestamp to echo is that of the earliest segment not yet acknowledged. */
  onSegment(segment: Segment): void {
    if (!segment.hasTimestamps || after(segment.seq, this.tcb.delayedAck.lastSent)) return;
    this.tsRecent = segment.tsVal;
    this.recentAt = this.tcb.tcp.now;
  }

  /** §4.1: good even for a segment that was sent twice, but only to the millisecond. */
  echoedRtt(segment: Segment): number {
    if (!segment.hasTimestamps) return NO_SAMPLE;
    const rtt = distance(segment.tsEcr, timestampAt(this.tcb.tcp.now, this.tcb.tsOffset));
    return rtt >= 0 && rtt <= LONGEST_PLAUSIBLE_RTT_MS ? Math.max(rtt, TICK_MS) : NO_SAMPLE;
  }
}
