import { Timer } from '../../core/timers.js';
import type { Address } from '../../net/address.js';
import type { Flow } from '../../socket/connection-table.js';
import { ecnSetupFlags, peerWantsEcn } from '../congestion/ecn.js';
import type { TcpCounter } from '../counters.js';
import { backedOff, INITIAL_RTO_MS } from '../recovery/rtt.js';
import type { Connection } from '../tcp.js';
import { answerWithReset } from '../wire/emit.js';
import { ACK, RST, type Segment, SYN } from '../wire/segment.js';
import { add, before, distance } from '../wire/sequence.js';
import type { Listener } from './listener.js';
import { emitSyn, type InitialNumbers, synWindow, type Terms } from './syn.js';

/** With these the entry lasts for 63 seconds, as on Linux. */
const MOST_RESENDS = 5;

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
  readonly createdAt: number;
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
    this.createdAt = listener.tcp.now;
    this.timer = new Timer<HalfOpen>(listener.tcp.timers, this, HalfOpen.onTimeout);
  }

  start(): void {
    const { tcp } = this.listener;
    tcp.connections.add(this);
    tcp.halfOpenCount++;
    this.listener.halfOpenCount++;
    this.timer.start(INITIAL_RTO_MS);
    this.sendSynAck();
  }

  remove(): void {
    const { tcp } = this.listener;
    tcp.connections.remove(this);
    tcp.halfOpenCount--;
    this.listener.halfOpenCount--;
    this.timer.dispose();
  }

  /** RFC 9293 §3.10.7.4 for SYN-RECEIVED. Null if the segment completes the handshake. */
  screen(segment: Segment): TcpCounter | null {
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
