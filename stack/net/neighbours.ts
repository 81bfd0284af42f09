// The neighbour cache, with unreachability detection (RFC 4861 §7.3). ARP and neighbour discovery each ask in their way.
import { m_freem, type Mbuf } from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import type { Counters } from '../core/counters.js';
import type { ErrorCode } from '../core/errors.js';
import { memoryIsExhausted } from '../core/memory.js';
import { integerTunable } from '../core/sysctl.js';
import { Timer } from '../core/timers.js';
import type { Address } from './address.js';
import type { Ethernet } from './ethernet.js';
import type { Ifnet } from './ifnet.js';
import type { Mac } from './mac.js';
import { PacketQueue } from './packet-queue.js';

const MAX_AGE = integerTunable('net.link.ether.inet.max_age', {
  default: 1200,
  min: 1,
  max: 86_400,
  description: 'Seconds after it was last heard from that a neighbour is forgotten',
});

const MAX_TRIES = integerTunable('net.link.ether.inet.maxtries', {
  default: 3,
  min: 1,
  max: 100,
  description: 'ARP requests or solicitations, a second apart, before a neighbour counts as unreachable',
});

const MAX_HOLD = integerTunable('net.link.ether.inet.maxhold', {
  default: 256,
  min: 1,
  max: 4096,
  description: "Most packets that wait for one neighbour's address",
});

const MAX_ENTRIES = integerTunable('net.link.ether.inet.maxentries', {
  default: 1024,
  min: 1,
  max: 65_536,
  description: 'Most neighbours of one interface, of each family',
});

// RFC 4861 §10.
const BASE_REACHABLE_MS = 30_000;
const RETRY_MS = 1000;
const DELAY_FIRST_PROBE_MS = 5000;

/** For a cache's neighbours together. The first packet for each is always held, so that dead ones block no other. */
const MOST_HELD_PACKETS = 2048;

export const NEIGHBOUR_COUNTERS = {
  expired: 'neighbours forgotten with age',
  unreachable: 'neighbours forgotten because they did not answer',
  evicted: 'neighbours forgotten because the table was full',
  dropQueueFull: 'packets dropped because too many waited for an address',
  dropUnresolved: 'packets dropped because their neighbour did not answer',
} as const;

/** The protocol that fills a cache. */
export interface Resolver {
  readonly counters: Counters<typeof NEIGHBOUR_COUNTERS>;
  /** Asks for a neighbour: at `mac`, or everywhere if that is null. */
  solicit(ifp: Ifnet, address: Address, mac: Mac | null): void;
  /** A neighbour did not answer. Takes the packets that waited for it. */
  onUnreachable(ifp: Ifnet, address: Address, undelivered: Mbuf[]): void;
}

export class Neighbour {
  /** `known` is the RFC's REACHABLE until `reachableUntil`, and its STALE from then on. */
  state: 'incomplete' | 'known' | 'delay' | 'probe' = 'incomplete';
  reachableUntil = -Infinity;
  mac: Mac | null = null;
  heardAt = -Infinity;
  askedAt = -Infinity;
  unanswered = 0;
  /** Packets sent to it since its last turn to be evicted. */
  uses = 0;
  readonly held = new PacketQueue();
  readonly timer: Timer<Neighbour>;

  constructor(
    core: Core,
    readonly ifp: Ifnet,
    readonly address: Address,
    onTimer: (neighbour: Neighbour) => void,
  ) {
    this.timer = new Timer<Neighbour>(core.scheduler.timers, this, onTimer);
  }
}

/** The neighbours of one family on one interface. */
export class NeighbourCache {
  /** A router's advert may change these two. */
  baseReachableMs = BASE_REACHABLE_MS;
  retryMs = RETRY_MS;
  private readonly entries = new Map<Address, Neighbour>();
  private heldPackets = 0;
  /** From 0.5 to 1.5, so that the hosts of a link do not all probe at once (RFC 4861 §6.3.2). */
  private readonly spread: number;

  constructor(
    private readonly core: Core,
    private readonly ethernet: Ethernet,
    private readonly ifp: Ifnet,
    private readonly etherType: number,
    private readonly resolver: Resolver,
  ) {
    this.spread = 1 + ifp.mac.hash / 2 ** 32;
  }

  all(): Neighbour[] {
    return [...this.entries.values()];
  }

  find(address: Address): Neighbour | undefined {
    return this.entries.get(address);
  }

  /** Sends a packet to a neighbour, now or once its address is known. */
  output(m: Mbuf, address: Address): ErrorCode | null {
    const neighbour = this.entries.get(address) ?? this.create(address);
    neighbour.uses++;
    if (neighbour.mac === null) {
      const error = this.hold(neighbour, m);
      if (neighbour.unanswered === 0) this.ask(neighbour);
      return error;
    }
    if (neighbour.state === 'known' && this.now >= neighbour.reachableUntil) {
      neighbour.state = 'delay';
      neighbour.timer.start(DELAY_FIRST_PROBE_MS);
    }
    return this.ethernet.output(this.ifp, m, neighbour.mac, this.etherType);
  }

  /** A neighbour has named its MAC. Only an answer to our request shows that it hears us too. */
  learn(address: Address, mac: Mac, isAnswer = false): void {
    const neighbour = this.entries.get(address) ?? this.create(address);
    const isNews = !neighbour.mac?.equals(mac);
    neighbour.mac = mac;
    if (isNews) neighbour.reachableUntil = -Infinity;
    if (isAnswer) this.confirm(address);
    else if (isNews || neighbour.state === 'known') this.settle(neighbour);
    for (const m of this.release(neighbour)) this.ethernet.output(this.ifp, m, mac, this.etherType);
  }

  /** Our packets reach it: it has answered a request, or a connection through it has made progress (§7.3.1). */
  confirm(address: Address): void {
    const neighbour = this.entries.get(address);
    if (neighbour === undefined || neighbour.mac === null) return;
    neighbour.reachableUntil = this.now + this.baseReachableMs * this.spread;
    this.settle(neighbour);
  }

  /** A connection through it has stalled. If its MAC has changed, one request to all finds out; if not, nothing is lost. */
  doubt(address: Address): void {
    const neighbour = this.entries.get(address);
    if (neighbour?.state !== 'known' && neighbour?.state !== 'delay') return;
    if (this.now - Math.max(neighbour.askedAt, neighbour.heardAt) < this.retryMs) return;
    neighbour.askedAt = this.now;
    this.resolver.solicit(this.ifp, address, null);
  }

  /** The link may lead somewhere else now: every MAC is asked for again when it is next needed. */
  flush(): void {
    for (const neighbour of this.entries.values()) if (neighbour.mac !== null) this.forget(neighbour);
  }

  clear(): void {
    for (const neighbour of this.entries.values()) this.forget(neighbour);
  }

  private get now(): number {
    return this.core.scheduler.now;
  }

  private settle(neighbour: Neighbour): void {
    neighbour.state = 'known';
    neighbour.unanswered = 0;
    neighbour.heardAt = this.now;
    neighbour.timer.start(this.core.sysctl.read(MAX_AGE) * 1000);
  }

  private ask(neighbour: Neighbour): void {
    neighbour.state = neighbour.mac === null ? 'incomplete' : 'probe';
    neighbour.unanswered++;
    neighbour.askedAt = this.now;
    neighbour.timer.start(this.retryMs);
    this.resolver.solicit(this.ifp, neighbour.address, neighbour.mac);
  }

  private readonly onTimer = (neighbour: Neighbour): void => {
    const { counters } = this.resolver;
    if (neighbour.state === 'known') {
      counters.expired++;
      this.forget(neighbour);
    } else if (neighbour.unanswered < this.core.sysctl.read(MAX_TRIES)) {
      this.ask(neighbour);
    } else {
      const undelivered = [...this.release(neighbour)];
      counters.unreachable++;
      counters.dropUnresolved += undelivered.length;
      this.forget(neighbour);
      this.resolver.onUnreachable(this.ifp, neighbour.address, undelivered);
    }
  };

  private hold(neighbour: Neighbour, m: Mbuf): ErrorCode | null {
    const { length } = neighbour.held;
    const noRoom = length >= this.core.sysctl.read(MAX_HOLD) || this.heldPackets >= MOST_HELD_PACKETS;
    if (length > 0 && (noRoom || memoryIsExhausted())) {
      this.resolver.counters.dropQueueFull++;
      m_freem(m);
      return 'ENOBUFS';
    }
    neighbour.held.push(m);
    this.heldPackets++;
    return null;
  }

  private *release({ held }: Neighbour): Generator<Mbuf> {
    for (let m = held.shift(); m !== null; m = held.shift()) {
      this.heldPackets--;
      yield m;
    }
  }

  private create(address: Address): Neighbour {
    while (this.entries.size >= this.core.sysctl.read(MAX_ENTRIES)) this.evictOne();
    const neighbour = new Neighbour(this.core, this.ifp, address, this.onTimer);
    this.entries.set(address, neighbour);
    return neighbour;
  }

  /** The oldest goes, but one that is in use moves to the back instead. One packet may just be our answer to its request. */
  private evictOne(): void {
    for (const neighbour of this.entries.values()) {
      if (neighbour.uses <= 1 || neighbour.mac === null) {
        this.resolver.counters.evicted++;
        this.forget(neighbour);
        return;
      }
      neighbour.uses = 0;
      this.entries.delete(neighbour.address);
      this.entries.set(neighbour.address, neighbour);
    }
  }

  private forget(neighbour: Neighbour): void {
    for (const m of this.release(neighbour)) {
      this.resolver.counters.dropUnresolved++;
      m_freem(m);
    }
    neighbour.timer.dispose();
    this.entries.delete(neighbour.address);
  }
}
