// The DHCP client's states (RFC 2131 §4.4).
import type { Mbuf } from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import type { Counters } from '../core/counters.js';
import { Timer } from '../core/timers.js';
import type { AddressSource, Link, SourceSettings } from '../ip/link.js';
import type { IpHeader } from '../ip/version.js';
import type { Ipv4 } from '../ipv4/ipv4.js';
import { formatAddress } from '../net/address-text.js';
import { LIMITED_BROADCAST } from '../net/address.js';
import type { Udp } from '../udp/udp.js';
import { Binding } from './binding.js';
import { Channel, isForClient } from './channel.js';
import type { DHCP_COUNTERS } from './counters.js';
import { type Lease, readLease } from './lease.js';
import { type DhcpMessage, MessageType, Option } from './message.js';
import { Probe } from './probe.js';

// §4.1.
const FIRST_RETRY_MS = 4000;
const LONGEST_RETRY_MS = 64_000;
const JITTER_MS = 1000;
/** §3.1, step 5. */
const MOST_REQUESTS = 4;
/** §4.4.5. */
const SHORTEST_RENEWAL_RETRY_MS = 60_000;
/** RFC 5227 would keep the user waiting for up to seven seconds, and allows less (§2.2). */
const PROBE_MS = 1000;
/** §3.1, step 5. */
const AFTER_CONFLICT_MS = 10_000;

export type DhcpState =
  'init' | 'selecting' | 'requesting' | 'probing' | 'bound' | 'renewing' | 'rebinding' | 'rebooting';

const AWAITS_ACK: readonly DhcpState[] = ['requesting', 'renewing', 'rebinding', 'rebooting'];

export interface DhcpLayers {
  readonly core: Core;
  readonly ipv4: Ipv4;
  readonly udp: Udp;
  readonly dhcpCounters: Counters<typeof DHCP_COUNTERS>;
}

export class DhcpClient implements AddressSource {
  state: DhcpState = 'init';
  binding: Binding | null = null;
  private readonly core: Core;
  private readonly counters: DhcpLayers['dhcpCounters'];
  private readonly channel: Channel;
  private readonly timer: Timer<undefined>;
  private onTimer = (): void => undefined;
  private offer: Lease | null = null;
  private probe: Probe | null = null;
  private requestedAt = 0;
  /** How often we have started over since a lease was last granted for good. */
  private setbacks = 0;

  constructor(
    private readonly layers: DhcpLayers,
    private readonly link: Link,
    private readonly settings: SourceSettings,
  ) {
    this.core = layers.core;
    this.counters = layers.dhcpCounters;
    this.channel = new Channel(layers.udp, link, this.counters, (reply) => this.onReply(reply));
    this.timer = new Timer(this.core.scheduler.timers, undefined, () => this.onTimer());
    this.renew();
  }

  /** §3.7: a lease is checked with whatever server is there now, and stays in use meanwhile. */
  renew(): void {
    const { binding } = this;
    if (binding === null) this.enter('init', this.now, () => this.discover());
    else this.verify(binding);
  }

  stop(): void {
    const lease = this.binding?.lease ?? (this.state === 'probing' ? this.offer : null);
    if (lease !== null) this.channel.release(lease);
    this.unbind();
    this.probe?.cancel();
    this.timer.dispose();
    this.channel.close();
  }

  /** §4.1: a server may ignore our wish for broadcasts, and send to the address that it offers. */
  awaits(m: Mbuf, header: IpHeader): boolean {
    return this.binding === null && isForClient(m, header);
  }

  private get now(): number {
    return this.core.scheduler.now;
  }

  /** Unless a reply leads elsewhere first, `next` is called at the time `until`. */
  private enter(state: DhcpState, until: number, next: () => void): void {
    this.probe?.cancel();
    this.state = state;
    this.onTimer = next;
    this.timer.startAt(until);
  }

  private retryTime(tries: number): number {
    const delay = Math.min(FIRST_RETRY_MS * 2 ** tries, LONGEST_RETRY_MS);
    return this.now + delay - JITTER_MS + this.core.randomDelay(2 * JITTER_MS);
  }

  private discover(tries = 0): void {
    if (tries === 0) this.channel.begin();
    this.channel.discover();
    this.enter('selecting', this.retryTime(tries), () => this.discover(tries + 1));
  }

  private request(offer: Lease, tries = 0): void {
    if (tries === 0) this.requestedAt = this.now;
    this.offer = offer;
    this.channel.select(offer);
    const next = (): void => (tries + 1 < MOST_REQUESTS ? this.request(offer, tries + 1) : this.startOver());
    this.enter('requesting', this.retryTime(tries), next);
  }

  private verify(binding: Binding, tries = 0): void {
    const { lease, start } = binding;
    if (tries === MOST_REQUESTS || this.now >= start + lease.rebindMs) {
      this.keep(binding);
      return;
    }
    this.beginRequest();
    this.channel.verify(lease);
    const until = Math.min(this.retryTime(tries), start + lease.rebindMs);
    this.enter('rebooting', until, () => this.verify(binding, tries + 1));
  }

  /** §4.4.5: does what the lease's age calls for. */
  private keep(binding: Binding): void {
    const { now } = this;
    const { lease, start, own } = binding;
    const again = (): void => this.keep(binding);
    const extend = (state: DhcpState, destination: number, end: number): void => {
      this.beginRequest();
      this.channel.extend(lease, destination);
      this.enter(state, Math.min(now + Math.max((end - now) / 2, SHORTEST_RENEWAL_RETRY_MS), end), again);
    };
    if (!own.isUsable) this.startOver();
    else if (now < start + lease.renewMs) this.enter('bound', start + lease.renewMs, again);
    else if (now < start + lease.rebindMs) extend('renewing', lease.server, start + lease.rebindMs);
    else if (now < start + lease.durationMs) extend('rebinding', LIMITED_BROADCAST, start + lease.durationMs);
    else this.expire(lease);
  }

  /** Each has an id of its own, so that we know from when its answer counts. */
  private beginRequest(): void {
    this.channel.begin();
    this.requestedAt = this.now;
  }

  private onReply(reply: DhcpMessage): void {
    const { type, options } = reply;
    const asked = this.binding?.lease ?? this.offer;
    const server = options.address(Option.serverId) ?? asked?.server;
    const awaited = AWAITS_ACK.includes(this.state) && (this.state !== 'requesting' || server === asked?.server);
    if (type === MessageType.offer && this.state === 'selecting') this.onOffer(readLease(reply, null));
    else if (type === MessageType.ack && awaited) this.onAck(readLease(reply, asked));
    else if (type === MessageType.nak && awaited) this.onNak(options.text(Option.message));
    else this.counters.dropUnexpected++;
  }

  private onOffer(offer: Lease | null): void {
    if (offer === null) this.counters.dropUnusable++;
    else this.request(offer);
  }

  private onAck(lease: Lease | null): void {
    const { binding } = this;
    if (lease === null) {
      this.counters.dropUnusable++;
    } else if (binding?.covers(lease)) {
      this.counters.renewals++;
      binding.extend(lease, this.requestedAt);
      this.keep(binding);
    } else {
      this.unbind();
      this.check(lease);
    }
  }

  private onNak(reason: string | null): void {
    this.counters.refusals++;
    const fields = { interface: this.link.ifp.if_xname, reason: reason?.replace(/[^ -~]/g, '?').slice(0, 200) };
    this.core.log.warn('the DHCP server refused our address', fields);
    this.startOver();
  }

  /** The probe must leave even the shortest lease time to be renewed. */
  private check(lease: Lease): void {
    const { ipv4 } = this.layers;
    this.offer = lease;
    this.enter('probing', Infinity, () => undefined);
    this.probe = new Probe(ipv4.resolver, this.link, lease.address, Math.min(PROBE_MS, lease.renewMs), (isFree) => {
      if (isFree && !ipv4.ip.addresses.isTaken(lease.address)) this.bind(lease);
      else this.decline(lease);
    });
  }

  private bind(lease: Lease): void {
    if (this.now >= this.requestedAt + lease.durationMs) {
      this.expire(lease);
      return;
    }
    this.counters.leases++;
    this.setbacks = 0;
    this.binding = new Binding(this.link, this.settings.takesDefaultRoute, lease, this.requestedAt);
    this.keep(this.binding);
    this.settings.onUsable();
  }

  private decline(lease: Lease): void {
    this.counters.conflicts++;
    this.warn('the DHCP server gave us an address that is in use', lease);
    this.channel.decline(lease);
    this.startOver(AFTER_CONFLICT_MS);
  }

  private expire(lease: Lease): void {
    this.counters.expiries++;
    this.warn('the DHCP lease has run out', lease);
    this.startOver();
  }

  /** At once the first time, and then ever later: a server may refuse each address that it offers. */
  private startOver(shortestWaitMs = 0): void {
    const retryAt = this.setbacks === 0 ? this.now : this.retryTime(this.setbacks - 1);
    this.setbacks++;
    this.unbind();
    this.enter('init', Math.max(retryAt, this.now + shortestWaitMs), () => this.discover());
  }

  private unbind(): void {
    this.binding?.remove();
    this.binding = null;
  }

  private warn(message: string, { address, server }: Lease): void {
    const fields = { address: formatAddress(address), server: formatAddress(server) };
    this.core.log.warn(message, { interface: this.link.ifp.if_xname, ...fields });
  }
}
