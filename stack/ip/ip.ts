import { m_freem, type Mbuf } from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import type { ErrorCode } from '../core/errors.js';
import { Timer } from '../core/timers.js';
import { type Address, type Family, isIpv6, isLinkLocal, isLoopback } from '../net/address.js';
import type { Ethernet } from '../net/ethernet.js';
import { IFF_LOOPBACK, IFF_UP, Ifnet } from '../net/ifnet.js';
import { withZone, zoneOf } from '../net/ipv6-address.js';
import { loopbackDevice } from '../net/loopback.js';
import { Mac } from '../net/mac.js';
import { RouteTable } from '../net/routes.js';
import { AddressTable, InterfaceAddress } from './addresses.js';
import type { EchoClient } from './icmp.js';
import { Link } from './link.js';
import type { Arrival, Envelope, Membership, NetworkLayer, Transport } from './network-layer.js';
import { ipOutput } from './output.js';
import { PathMtuCache } from './path-mtu.js';
import { Paths, type RoutedPath } from './paths.js';
import type { IpVersion } from './version.js';

/** RFC 5227 §1.1. A port that has just come up may lose the first announcement. */
const ANNOUNCE_INTERVAL_MS = 2000;

/** What the network has said about looking names up. */
export interface NameService {
  readonly servers: readonly Address[];
  readonly search: readonly string[];
}

/** Makes a stack take the packets for every other host as its own, as a gateway does. */
export interface StandIn {
  /** Takes the data of an echo request for another host. */
  onEcho(data: Mbuf, arrival: Arrival, token: number): void;
}

/** One stack's network layer: its interfaces, addresses and routes, for the versions of IP that are turned on. */
export class Ip implements NetworkLayer {
  readonly loopback: Ifnet;
  readonly interfaces: Ifnet[];
  readonly addresses: AddressTable = new AddressTable(this);
  readonly paths: Paths = new Paths(this);
  readonly routes = new RouteTable(() => this.paths.forget());
  readonly pathMtus: PathMtuCache;
  /** One for each lease, and for each link with routers. */
  readonly nameServices = new Set<NameService>();
  echoClient: EchoClient | null = null;
  standIn: StandIn | null = null;
  readonly versions: IpVersion[] = [];
  private readonly transports = new Map<number, Transport>();

  constructor(
    readonly core: Core,
    readonly ethernet: Ethernet,
  ) {
    const device = loopbackDevice((frame) => this.loopback.receive(frame));
    this.loopback = new Ifnet(core, device, Mac.ZERO, IFF_UP | IFF_LOOPBACK, ethernet);
    this.interfaces = [this.loopback];
    this.pathMtus = new PathMtuCache(core, () => this.paths.forget());
  }

  get pathVersion(): number {
    return this.paths.version;
  }

  /** IPv4 first. A version that is on for the loopback interface alone can be reached from nowhere else. */
  turnOn(version: IpVersion, where: 'everywhere' | 'loopback' = 'everywhere'): void {
    if (!this.versions.includes(version)) {
      this.versions.push(version);
      for (const [protocol, transport] of this.transports) version.transports.set(protocol, transport);
      this.addLink(version, this.loopback);
    }
    if (where === 'loopback' || version.isOnEverywhere) return;
    version.isOnEverywhere = true;
    for (const ifp of this.interfaces) if (ifp !== this.loopback) this.addLink(version, ifp);
  }

  versionOf(address: Address): IpVersion | null {
    return this.versions[isIpv6(address) ? 1 : 0] ?? null;
  }

  linksOf(ifp: Ifnet): Link[] {
    return this.versions.flatMap(({ links }) => links.get(ifp) ?? []);
  }

  attach(ifp: Ifnet): void {
    this.interfaces.push(ifp);
    for (const version of this.versions) if (version.isOnEverywhere) this.addLink(version, ifp);
  }

  /** The link may lead somewhere else now, or carry packets of another size. */
  renew(ifp: Ifnet): void {
    this.paths.forget();
    for (const link of this.linksOf(ifp)) {
      link.neighbours.flush();
      link.groups.renew();
      link.version.onLinkUp?.(link);
      link.source?.renew();
      link.announce();
      new Timer(this.core.scheduler.timers, link, (again) => again.announce()).start(ANNOUNCE_INTERVAL_MS);
    }
  }

  detach(ifp: Ifnet): void {
    const links = this.linksOf(ifp);
    for (const link of links) link.source?.stop();
    for (const own of links.flatMap((link) => link.addresses)) this.addresses.remove(own);
    for (const link of links) {
      link.groups.clear();
      link.neighbours.clear();
      link.version.links.delete(ifp);
    }
    this.interfaces.splice(this.interfaces.indexOf(ifp), 1);
    this.routes.remove((route) => route.ifp === ifp);
    ifp.stop();
  }

  register(protocol: number, transport: Transport): void {
    this.transports.set(protocol, transport);
    for (const version of this.versions) version.transports.set(protocol, transport);
  }

  speaks(family: Family): boolean {
    return this.versions.some((version) => version.family === family);
  }

  isLocal(address: Address): boolean {
    return this.addresses.isLocal(address);
  }

  answersFor(address: Address): boolean {
    return this.standIn !== null || this.addresses.isLocal(address);
  }

  isBroadcast(address: Address): boolean {
    return this.addresses.isBroadcast(address);
  }

  interfaceOf(address: Address): Ifnet | null {
    return isLoopback(address) ? this.loopback : (this.addresses.find(address)?.link.ifp ?? null);
  }

  withDefaultZone(address: Address): Address {
    if (!isIpv6(address) || !isLinkLocal(address) || zoneOf(address) !== '') return address;
    const meanings = this.interfaces.slice(1).map((ifp) => withZone(address, ifp.if_xname));
    return (meanings.length === 1 ? meanings[0] : meanings.find((each) => this.isLocal(each))) ?? address;
  }

  path(destination: Address, source: Address, ifp: Ifnet | null = null): RoutedPath | null {
    return this.paths.find(destination, source, ifp);
  }

  lowerPathMtu(destination: Address, mtu: number): void {
    this.pathMtus.lower(destination, mtu);
  }

  output(m: Mbuf, envelope: Envelope): ErrorCode | null {
    const version = this.versionOf(envelope.destination);
    if (version !== null) return ipOutput(version, m, envelope);
    m_freem(m);
    return 'EAFNOSUPPORT';
  }

  rejectPort(m: Mbuf, { source }: Arrival): void {
    this.versionOf(source)?.icmp.reject(m, 'portUnreachable');
  }

  join({ ifp, group, source }: Membership): ErrorCode | null {
    const link = this.versionOf(group)?.links.get(ifp);
    return link === undefined ? 'ENODEV' : link.groups.join(group, source);
  }

  leave({ ifp, group, source }: Membership): void {
    this.versionOf(group)?.links.get(ifp)?.groups.leave(group, source);
  }

  private addLink(version: IpVersion, ifp: Ifnet): void {
    const link = new Link(version, ifp);
    version.links.set(ifp, link);
    if (link.isLoopback) this.addresses.add(new InterfaceAddress(link, version.loopbackPrefix));
    else version.onLinkUp?.(link);
  }
}
