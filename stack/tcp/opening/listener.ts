// The passive open (RFC 9293 §3.10.7.2).
import type { ErrorCode } from '../../core/errors.js';
import { flagTunable, integerTunable } from '../../core/sysctl.js';
import { type Address, familyOf, isUnspecified } from '../../net/address.js';
import { type Binding, pickEphemeralPort } from '../../socket/ports.js';
import { applyDefaultKeepalive } from '../closing/keepalive.js';
import type { TimeWait } from '../closing/time-wait.js';
import type { TcpCounter } from '../counters.js';
import { Tcb } from '../tcb.js';
import type { Tcp } from '../tcp.js';
import { resetAndClose } from '../user.js';
import { answerWithReset } from '../wire/emit.js';
import { ACK, FIN, RST, type Segment, SYN } from '../wire/segment.js';
import { add } from '../wire/sequence.js';
import { HalfOpen, type SynHolder } from './half-open.js';
import { establish, synchronize } from './handshake.js';
import { COOKIE_PERIOD_MS, makeCookie, openCookie } from './syn-cookies.js';
import { emitSyn, type InitialNumbers, negotiate, ourTerms, type Terms } from './syn.js';

const LARGEST_BACKLOG = integerTunable('kern.ipc.soacceptqueue', {
  default: 4096,
  min: 1,
  max: 2 ** 20,
  description: "Upper limit on a listener's backlog",
});

const CACHE_LIMIT = integerTunable('net.inet.tcp.syncache.cachelimit', {
  default: 8192,
  min: 0,
  max: 2 ** 20,
  description: 'Most half-open connections of all listeners',
});

const USE_COOKIES = flagTunable('net.inet.tcp.syncookies', {
  default: 1,
  description: 'Answer with a SYN cookie when there is no room for a half-open connection',
});

const MOST_CONNECTIONS = integerTunable('kern.ipc.maxsockets', {
  default: 262_144,
  min: 1,
  max: 2 ** 24,
  description: 'Open TCP connections at which no more are accepted',
});

export function listen(
  tcp: Tcp,
  wantedAddress: Address,
  wantedPort: number,
  backlog: number,
  ipv6Only = false,
): Listener | ErrorCode {
  const address = tcp.network.withDefaultZone(wantedAddress);
  if (!tcp.network.speaks(familyOf(address))) return 'EAFNOSUPPORT';
  if (!isUnspecified(address) && !tcp.network.isLocal(address)) return 'EADDRNOTAVAIL';
  const port = wantedPort || pickEphemeralPort(tcp.core, (candidate) => tcp.listeners.at(candidate).length === 0);
  const listener = new Listener(tcp, address, port, Math.min(backlog, tcp.sysctl.read(LARGEST_BACKLOG)), ipv6Only);
  if (port === 0 || tcp.listeners.rivals(listener).length > 0) return 'EADDRINUSE';
  tcp.listeners.add(listener);
  return listener;
}

/** The backlog bounds both its half-open connections and those that wait to be accepted. */
export class Listener implements Binding {
  wakeup: { schedule(): void } | null = null;
  /** With this, each SYN gets a holder, which answers it and takes the connection. The holders keep their own limit. */
  hold: ((syn: HalfOpen) => SynHolder) | null = null;
  readonly acceptQueue: Tcb[] = [];
  halfOpenCount = 0;
  private lastCookieAt = -Infinity;

  constructor(
    readonly tcp: Tcp,
    public localAddress: Address,
    readonly localPort: number,
    readonly backlog: number,
    readonly ipv6Only: boolean,
  ) {}

  /** A segment that belongs to no connection. Gives the connection that it opens, if any, or why it was dropped. */
  input(segment: Segment, old?: TimeWait): Tcb | TcpCounter | null {
    if (segment.has(RST)) return 'dropBadReset';
    if (segment.has(ACK)) return this.redeemCookie(segment);
    if (!segment.has(SYN) || segment.has(FIN)) return 'dropBadFlags';
    return this.isFull ? 'dropBacklogFull' : this.answerSyn(segment, old);
  }

  /** While the queue is full the entry stays, and its next SYN-ACK draws the ACK again. */
  complete(entry: HalfOpen, segment: Segment): Tcb | TcpCounter {
    if (this.isFull) return 'dropBacklogFull';
    entry.remove();
    const tcb = this.open(segment, entry, entry.terms);
    synchronize(tcb, entry.irs, entry.tsRecent);
    establish(tcb, segment, entry.answeredAt, entry.resends);
    if (entry.holder === null) this.enqueue(tcb);
    else entry.holder.onOpen(tcb);
    return tcb;
  }

  /** Takes the oldest open connection. If more wait, the server is woken again. */
  accept(): Tcb | null {
    if (this.acceptQueue.length > 1) this.wakeup?.schedule();
    return this.acceptQueue.shift() ?? null;
  }

  close(): void {
    const { tcp } = this;
    tcp.listeners.remove(this);
    for (const tcb of this.acceptQueue.splice(0)) resetAndClose(tcb);
    if (this.halfOpenCount === 0) return;
    for (const entry of tcp.connections.all()) if (entry.kind === 'halfOpen' && entry.listener === this) entry.remove();
  }

  private get isFull(): boolean {
    return this.acceptQueue.length > this.backlog || this.tcp.openCount >= this.tcp.sysctl.read(MOST_CONNECTIONS);
  }

  /** A SYN that is dropped leaves the `old` connection in TIME-WAIT. */
  private answerSyn(syn: Segment, old?: TimeWait): TcpCounter | null {
    const { tcp } = this;
    const terms = negotiate(tcp, ourTerms(tcp, true), syn);
    const numbers = tcp.secrets.initialNumbers(syn, tcp.now);
    if (this.hold !== null || (this.halfOpenCount < this.backlog && tcp.halfOpenCount < tcp.sysctl.read(CACHE_LIMIT))) {
      new HalfOpen(this, syn, terms, old === undefined ? numbers : { ...numbers, iss: old.reuse() }).start();
      return null;
    }
    if (!tcp.sysctl.read(USE_COOKIES)) return 'dropBacklogFull';

    old?.reuse();
    tcp.counters.synCookiesSent++;
    tcp.core.log.warn('too many half-open connections: sending SYN cookies', { port: this.localPort });
    this.lastCookieAt = tcp.now;
    const synAck = tcp.outgoing.begin(syn, makeCookie(tcp, syn, terms), add(syn.seq, 1), SYN | ACK);
    emitSyn(tcp, synAck, terms, numbers.tsOffset, syn.tsVal);
    return null;
  }

  /** Cookies are looked at only while some are out, which leaves an attacker little time to guess one. */
  private redeemCookie(segment: Segment): Tcb | TcpCounter {
    const { tcp } = this;
    const expected = !segment.has(SYN) && tcp.now - this.lastCookieAt < 2 * COOKIE_PERIOD_MS;
    const terms = expected ? openCookie(tcp, segment) : null;
    if (terms === null) {
      answerWithReset(tcp, segment);
      return 'dropNoSocket';
    }
    if (this.isFull) return 'dropBacklogFull';
    tcp.counters.synCookiesAccepted++;
    const { tsOffset } = tcp.secrets.initialNumbers(segment, tcp.now);
    const tcb = this.open(segment, { iss: add(segment.ack, -1), tsOffset }, terms);
    synchronize(tcb, add(segment.seq, -1), segment.tsVal);
    establish(tcb, segment, NaN, 0);
    this.enqueue(tcb);
    return tcb;
  }

  private open(segment: Segment, numbers: InitialNumbers, terms: Terms): Tcb {
    const tcb = new Tcb(this.tcp, segment, numbers, terms);
    applyDefaultKeepalive(tcb);
    this.tcp.connections.add(tcb);
    this.tcp.counters.accepted++;
    return tcb;
  }

  private enqueue(tcb: Tcb): void {
    this.acceptQueue.push(tcb);
    this.wakeup?.schedule();
  }
}
