// Neighbour discovery (RFC 4861): the checks on its messages, and address resolution. The cache is net/neighbours.ts.
import type { Mbuf } from '../../../mbuf/internal.js';
import { createCounters } from '../../core/counters.js';
import type { InterfaceAddress } from '../../ip/addresses.js';
import type { Link } from '../../ip/link.js';
import { Envelope } from '../../ip/network-layer.js';
import { IPPROTO_ICMPV6 } from '../../ip/protocols.js';
import { type Address, isLinkLocal, isMulticast, isUnicast, isUnspecified } from '../../net/address.js';
import type { Ifnet } from '../../net/ifnet.js';
import { ALL_NODES, ALL_ROUTERS, bytesOf, type Ipv6Address, readIpv6 } from '../../net/ipv6-address.js';
import type { Mac } from '../../net/mac.js';
import { NEIGHBOUR_COUNTERS, type Resolver } from '../../net/neighbours.js';
import type { Message } from '../icmp.js';
import type { Ipv6 } from '../ipv6.js';
import { selectSourceOn } from '../source-selection.js';
import { Autoconfiguration } from './autoconfiguration.js';
import { DuplicateDetection } from './duplicates.js';
import {
  findMac,
  FIXED_BYTES,
  macOption,
  NEIGHBOUR_ADVERT,
  NEIGHBOUR_SOLICITATION,
  ON_LINK_HOP_LIMIT,
  type Option,
  OVERRIDE_FLAG,
  readOptions,
  ROUTER_ADVERT,
  ROUTER_FLAG,
  ROUTER_SOLICITATION,
  SOLICITED_FLAG,
  solicitedNodeOf,
  SOURCE_MAC,
  TARGET_MAC,
} from './messages.js';
import { type OwnAdvert, readRouterAdvert, writeRouterAdvert } from './router-advert.js';

export const DISCOVERY_COUNTERS = {
  solicitationsSent: 'neighbour solicitations sent',
  advertsSent: 'neighbour adverts sent',
  solicitationsReceived: 'neighbour solicitations received',
  advertsReceived: 'neighbour adverts received',
  routerSolicitationsSent: 'router solicitations sent',
  routerAdvertsSent: 'router adverts sent',
  routerSolicitationsReceived: 'router solicitations received',
  routerAdvertsReceived: 'router adverts received',
  conflicts: 'messages from another host that uses our address',
  ...NEIGHBOUR_COUNTERS,
  dropMalformed: 'messages with a wrong length, code, option or address',
  dropOffLink: 'messages that may have come from another link, or came in fragments',
  dropUnwanted: "routers' messages on an interface that has no use for them",
  dropAdvertLimit: 'routers, prefixes, addresses and name servers ignored at a limit',
} as const;

type Counter = keyof typeof DISCOVERY_COUNTERS;

const SENT = {
  [ROUTER_SOLICITATION]: 'routerSolicitationsSent',
  [ROUTER_ADVERT]: 'routerAdvertsSent',
  [NEIGHBOUR_SOLICITATION]: 'solicitationsSent',
  [NEIGHBOUR_ADVERT]: 'advertsSent',
} as const;

export class NeighbourDiscovery implements Resolver {
  readonly counters = createCounters(DISCOVERY_COUNTERS);
  readonly duplicates = new DuplicateDetection(this);
  /** Whoever sets this is a router: it joins ALL_ROUTERS, and answers with `advertiseRouter`. */
  onRouterSolicitation: ((link: Link) => void) | null = null;

  constructor(readonly ipv6: Ipv6) {
    for (const type of FIXED_BYTES.keys())
      ipv6.icmp.handlers.set(type, (message) => this.counters[this.input(message)]++);
  }

  /** §7.2.2. */
  solicit(ifp: Ifnet, address: Address, mac: Mac | null): void {
    const link = this.ipv6.links.get(ifp);
    if (!link?.addresses.some((own) => own.isUsable)) return;
    const target = address as Ipv6Address;
    const source = selectSourceOn(link, target);
    const body = [bytesOf(target), macOption(SOURCE_MAC, ifp.mac)];
    this.send(link, source, mac === null ? solicitedNodeOf(target) : target, NEIGHBOUR_SOLICITATION, 0, body);
  }

  onUnreachable(ifp: Ifnet, address: Address, undelivered: Mbuf[]): void {
    this.ipv6.ip.routes.demote(address);
    this.ipv6.icmp.reportUnreachable(ifp, undelivered);
  }

  /** §7.2.6. */
  announce(own: InterfaceAddress): void {
    this.advertise(own, ALL_NODES, 0);
  }

  /** §6.3.7. */
  solicitRouters(link: Link): void {
    const source = selectSourceOn(link, ALL_ROUTERS);
    const body = isUnspecified(source) ? [] : [macOption(SOURCE_MAC, link.ifp.mac)];
    this.send(link, source, ALL_ROUTERS, ROUTER_SOLICITATION, 0, body);
  }

  advertiseRouter(link: Link, advert: OwnAdvert): void {
    const { rest, body } = writeRouterAdvert(advert);
    const source = selectSourceOn(link, ALL_NODES);
    if (isLinkLocal(source))
      this.send(link, source, ALL_NODES, ROUTER_ADVERT, rest, [body, macOption(SOURCE_MAC, link.ifp.mac)]);
  }

  send(link: Link, source: Address, destination: Address, type: keyof typeof SENT, rest: number, body: Buffer[]): void {
    const envelope = new Envelope(IPPROTO_ICMPV6);
    envelope.source = source;
    envelope.destination = destination;
    envelope.ttl = ON_LINK_HOP_LIMIT;
    envelope.ifp = link.ifp;
    if (this.ipv6.icmp.sendBytes(Buffer.concat(body), type << 8, rest, envelope) === null) this.counters[SENT[type]]++;
  }

  /** §6.1, §7.1. Fragments would get past a switch that filters these messages (RFC 6980). */
  private input(message: Message): Counter {
    const { header, type, code, body } = message;
    if (header.ttl !== ON_LINK_HOP_LIMIT || header.fragmented) return 'dropOffLink';
    const options = readOptions(body, FIXED_BYTES.get(type) ?? 0);
    if (code !== 0 || options === null) return 'dropMalformed';
    if (isUnspecified(header.source) && options.some((option) => option.type === SOURCE_MAC)) return 'dropMalformed';
    if (type === ROUTER_SOLICITATION) return this.routerSolicitationInput(message, options);
    if (type === ROUTER_ADVERT) return this.routerAdvertInput(message, options);
    const target = readIpv6(body, 0, message.link.ifp.if_xname);
    if (!isUnicast(target)) return 'dropMalformed';
    return type === NEIGHBOUR_ADVERT
      ? this.advertInput(message, target, options)
      : this.solicitationInput(message, target, options);
  }

  /** §7.2.3, §7.2.4. One from no address is another host's test of whether the target is free. */
  private solicitationInput(message: Message, target: Ipv6Address, options: Option[]): Counter {
    const { source, destination } = message.header;
    const isProbe = isUnspecified(source);
    if (isProbe && destination !== solicitedNodeOf(target)) return 'dropMalformed';
    const own = message.link.find(target);
    if (own === undefined || (isProbe && this.duplicates.isOwnProbe(own, options))) return 'solicitationsReceived';
    if (!own.isUsable) {
      if (isProbe) this.onConflict(own, null);
    } else if (isProbe) {
      this.announce(own);
    } else {
      this.learnSender(message, options);
      this.advertise(own, source, SOLICITED_FLAG);
    }
    return 'solicitationsReceived';
  }

  /** §7.2.5. */
  private advertInput({ link, header, rest: flags }: Message, target: Ipv6Address, options: Option[]): Counter {
    if (flags & SOLICITED_FLAG && isMulticast(header.destination)) return 'dropMalformed';
    const own = link.find(target);
    const neighbour = link.neighbours.find(target);
    const mac = findMac(options, TARGET_MAC) ?? neighbour?.mac ?? null;
    if (own !== undefined && !mac?.equals(link.ifp.mac)) this.onConflict(own, mac);
    if (neighbour === undefined || mac === null) return 'advertsReceived';
    if (flags & OVERRIDE_FLAG || neighbour.mac === null || neighbour.mac.equals(mac)) {
      link.neighbours.learn(target, mac, (flags & SOLICITED_FLAG) !== 0);
      if (!(flags & ROUTER_FLAG) && link.source instanceof Autoconfiguration) link.source.forgetRouter(target);
    } else {
      neighbour.reachableUntil = -Infinity;
    }
    return 'advertsReceived';
  }

  /** §6.2.6. */
  private routerSolicitationInput(message: Message, options: Option[]): Counter {
    if (this.onRouterSolicitation === null) return 'dropUnwanted';
    this.learnSender(message, options);
    this.onRouterSolicitation(message.link);
    return 'routerSolicitationsReceived';
  }

  /** §6.3.4. */
  private routerAdvertInput(message: Message, options: Option[]): Counter {
    const { link, header, rest, body } = message;
    if (!isLinkLocal(header.source) || link.find(header.source) !== undefined) return 'dropOffLink';
    if (!(link.source instanceof Autoconfiguration)) return 'dropUnwanted';
    this.learnSender(message, options);
    link.source.onAdvert(header, readRouterAdvert(rest, body, options, link.ifp.if_xname));
    return 'routerAdvertsReceived';
  }

  private learnSender({ link, header }: Message, options: Option[]): void {
    const mac = findMac(options, SOURCE_MAC);
    if (mac !== null && link.find(header.source) === undefined) link.neighbours.learn(header.source, mac);
  }

  /** RFC 4862 §5.4.5. An address that is in use already is kept. */
  private onConflict(own: InterfaceAddress, other: Mac | null): void {
    this.counters.conflicts++;
    own.warnOfConflict(other);
    if (!own.isUsable) this.ipv6.ip.addresses.remove(own, 'duplicate');
  }

  private advertise({ link, address }: InterfaceAddress, destination: Address, flags: number): void {
    const isRouter = this.onRouterSolicitation !== null || this.ipv6.core.sysctl.read(this.ipv6.forwarding) === 1;
    const body = [bytesOf(address as Ipv6Address), macOption(TARGET_MAC, link.ifp.mac)];
    this.send(link, address, destination, NEIGHBOUR_ADVERT, flags | OVERRIDE_FLAG | (isRouter ? ROUTER_FLAG : 0), body);
  }
}
