import { Timer } from '../../core/timers.js';
import type { Address } from '../../net/address.js';
import type { Flow } from '../../socket/connection-table.js';
import { ecnSetupFlags, peerWantsEcn } from '../congestion/ecn.js';
import type { TcpCounter } from '../counters.js';
import { backedOff, INITIAL_RTO_MS } from '../recovery/rtt.js';
import type { Tcb } from '../tcb.js';
import type { Connection } from '../tcp.js';
import { answerWithReset, emitWithoutData } from '../wire/emit.js';
import { ACK, RST, type Segment, SYN } from '../wire/segment.js';
import { add, before, distance } from '../wire/sequence.js';
import type { Listener } from './listener.js';
import { emitSyn, type InitialNumbers, synWindow, type Terms } from './syn.js';

/** With these the entry lasts for 63 seconds, as on Linux. */
const MOST_RESENDS = 5;

/** Decides when, and whether, a SYN is answered. Both calls come from protocol code. */
export interface SynHolder {
  /** The entry has left the cache. If that is for a connection, `onOpen` follows at once. */
  onGone(): void;
  onOpen(tcb: Tcb): void;
}

/** An entry of the SYN cache (RFC 4987 §3.5): a passive open in SYN-RECEIVED, which has no Tcb yet. */
export class HalfOpen implements Flow, InitialNumbers {
  readonly kind = 'halfOpen';
  readonly localAddress: Address;
  readonly localPort: number;
  readonly remoteAddress: Address;
  readonly remotePort: number;
  nextInBucket: Connection | null = null;
  readonly iss: number;
  readonly tsOffset: number;
  readonly irs: number;
  /** When the first SYN-ACK was sent. NaN while the SYN is held. */
  answeredAt = NaN;
  holder: SynHolder | null = null;
  tsRecent: number;
  /** SYN-ACKs sent after the first, for any reason. */
  resends = 0;
  private timeouts = 0;
  private readonly timer: Timer<HalfOpen>;

  constructor(
    readonly listener: Listener,
    syn: Segment,
    readonly terms: Terms,
    { iss, tsOffset }: InitialNumbers,
  ) {
    this.localAddress = syn.localAddress;
    this.localPort = syn.localPort;
    this.remoteAddress = syn.remoteAddress;
    this.remotePort = syn.remotePort;
    this.iss = iss;
    this.tsOffset = tsOffset;
    this.irs = syn.seq;
    this.tsRecent = syn.tsVal;
    this.timer = new Timer<HalfOpen>(listener.tcp.timers, this, HalfOpen.onTimeout);
  }

  start(): void {
    const { tcp } = this.listener;
    tcp.connections.add(this);
    tcp.halfOpenCount++;
    this.listener.halfOpenCount++;
    this.holder = this.listener.hold?.(this) ?? null;
    if (this.holder === null) this.answer();
  }

  answer(): void {
    this.answeredAt = this.listener.tcp.now;
    this.timer.start(INITIAL_RTO_MS);
    this.sendSynAck();
  }

  /** As a closed port does. The peer may have had our SYN-ACK, and then takes only the number after it. */
  refuse(): void {
    const { tcp } = this.listener;
    const seq = Number.isNaN(this.answeredAt) ? 0 : add(this.iss, 1);
    emitWithoutData(tcp, tcp.outgoing.begin(this, seq, add(this.irs, 1), RST | ACK));
    this.remove();
  }

  remove(): void {
    const { tcp } = this.listener;
    tcp.connections.remove(this);
    tcp.halfOpenCount--;
    this.listener.halfOpenCount--;
    this.timer.dispose();
    this.holder?.onGone();
  }

  /** RFC 9293 §3.10.7.4 for SYN-RECEIVED. Null if the segment completes the handshake. */
  screen(segment: Segment): TcpCounter | null {
    if (Number.isNaN(this.answeredAt)) return this.screenWhileHeld(segment);
    const offset = distance(add(this.irs, 1), segment.seq);
    const window = synWindow(this.listener.tcp);
    if (segment.has(RST)) {
      if (offset !== 0) return offset > 0 && offset < window ? this.challenge('dropBadReset') : 'dropBadReset';
      this.remove();
      return 'resetByPeer';
    }
    if (segment.has(SYN)) return this.onSyn(segment);
    if (!segment.has(ACK)) return 'dropBadFlags';
    if (segment.ack !== add(this.iss, 1)) {
      answerWithReset(this.listener.tcp, segment);
      return 'dropBadAck';
    }
    const failsPaws = this.terms.timestamps && segment.hasTimestamps && before(segment.tsVal, this.tsRecent);
    if (failsPaws) return this.challenge('dropOldTimestamp');
    // A probe from a peer that thinks the connection open has the sequence number of its SYN.
    return offset < -1 || offset > window ? this.challenge('dropOutOfWindow') : null;
  }

  /** Nothing may draw a SYN-ACK yet. A new attempt from the same port ends this one, and its next SYN gets through. */
  private screenWhileHeld(segment: Segment): TcpCounter {
    if (segment.has(RST) ? segment.seq === add(this.irs, 1) : segment.has(SYN) && segment.seq !== this.irs)
      this.remove();
    else if (segment.has(SYN) && segment.hasTimestamps) this.tsRecent = segment.tsVal;
    return 'dropDuplicate';
  }

  /** The SYN-ACK serves as the challenge ACK of RFC 5961 §3.2. */
  private challenge(reason: TcpCounter): TcpCounter {
    if (this.resends < MOST_RESENDS) {
      this.listener.tcp.counters.challengeAcks++;
      this.resends++;
      this.sendSynAck();
    }
    return reason;
  }

  /** If the SYN is of a new attempt, our SYN-ACK draws the reset that makes room for it. */
  private onSyn(segment: Segment): TcpCounter {
    const isRepeat = segment.seq === this.irs;
    if (isRepeat && segment.hasTimestamps) this.tsRecent = segment.tsVal;
    if (isRepeat && !peerWantsEcn(this.listener.tcp.sysctl, segment)) this.terms.ecnWithdrawn = true;
    this.resends++;
    this.sendSynAck();
    return isRepeat ? 'dropDuplicate' : 'dropUnexpectedSyn';
  }

  private static readonly onTimeout = (entry: HalfOpen): void => {
    const { counters } = entry.listener.tcp;
    if (entry.timeouts++ === MOST_RESENDS) {
      counters.handshakesExpired++;
      entry.remove();
      return;
    }
    counters.retransmits++;
    entry.resends++;
    entry.timer.start(backedOff(INITIAL_RTO_MS, entry.timeouts));
    entry.sendSynAck();
  };

  private sendSynAck(): void {
    const { tcp } = this.listener;
    const segment = tcp.outgoing.begin(this, this.iss, add(this.irs, 1), SYN | ACK);
    if (this.terms.ecn) segment.flags |= ecnSetupFlags(segment.flags);
    emitSyn(tcp, segment, this.terms, this.tsOffset, this.tsRecent);
  }
}
