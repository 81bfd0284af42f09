// From a destination to the link, next hop, source address and MTU that its packets get.
import { CSUM_IP_FRAGS, CSUM_TCP, CSUM_TSO, CSUM_UDP, M_BCAST, M_MCAST } from '../../mbuf/internal.js';
import {
  type Address,
  isIpv6,
  isLinkLocal,
  isLoopback,
  isMulticast,
  isUnicast,
  LIMITED_BROADCAST,
} from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import { zoneOf } from '../net/ipv6-address.js';
import type { Route } from '../net/routes.js';
import type { Ip } from './ip.js';
import type { Link } from './link.js';
import type { Path } from './network-layer.js';
import type { IpVersion } from './version.js';

const MOST_KEPT_PATHS = 1024;
/** Every ACK confirms a path. The neighbour cache need not hear of each. */
const CONFIRM_INTERVAL_MS = 500;

export class RoutedPath implements Path {
  readonly ifp: Ifnet;
  readonly mtu: number;
  readonly linkMtu: number;
  /** What the interface does for this version, as IPv4's flags. */
  readonly offloads: number;
  readonly segmentationOffload: boolean;
  /** M_BCAST, M_MCAST or 0. */
  readonly castFlag: number;
  private confirmedAt = -Infinity;

  /** A packet to ourselves takes the loopback link, and arrives as if on the interface `home`. */
  constructor(
    readonly link: Link,
    readonly destination: Address,
    readonly nextHop: Address,
    readonly source: Address,
    readonly home: Ifnet = link.ifp,
  ) {
    const { ip, offloadShift } = link.version;
    const known = CSUM_TCP | CSUM_UDP | CSUM_TSO | (isIpv6(destination) ? 0 : CSUM_IP_FRAGS);
    this.ifp = link.ifp;
    this.linkMtu = link.mtu;
    this.mtu = ip.pathMtus.get(destination, link.mtu);
    this.offloads = (link.ifp.if_data.ifi_hwassist >> offloadShift) & known;
    this.segmentationOffload = (this.offloads & CSUM_TSO) !== 0;
    this.castFlag = isMulticast(destination) ? M_MCAST : ip.isBroadcast(destination) ? M_BCAST : 0;
  }

  confirm(): void {
    const { now } = this.link.version.core.scheduler;
    if (now - this.confirmedAt < CONFIRM_INTERVAL_MS) return;
    this.confirmedAt = now;
    this.link.neighbours.confirm(this.nextHop);
  }

  doubt(): void {
    this.link.neighbours.doubt(this.nextHop);
  }
}

export class Paths {
  version = 0;
  private readonly kept = new Map<Address, RoutedPath>();
  /** Packets come in trains. */
  private last: RoutedPath | null = null;

  constructor(private readonly ip: Ip) {}

  find(destination: Address, source: Address, ifp: Ifnet | null): RoutedPath | null {
    if (ifp !== null) return this.onLink(this.ip.versionOf(destination)?.links.get(ifp), destination, destination);
    if (isLoopback(source) && !isMulticast(destination) && !this.ip.answersFor(destination)) return null;
    if (this.last?.destination === destination) return this.last;
    const version = this.ip.versionOf(destination);
    if (version === null) return null;
    if (isUnicast(destination))
      return (this.last = this.kept.get(destination) ?? this.keep(this.route(version, destination)));
    if (!isMulticast(destination) && destination !== LIMITED_BROADCAST) return null;
    return this.onLink(this.linkToMany(version, destination, source), destination, destination);
  }

  /** Something that paths are made of has changed. */
  forget(): void {
    this.version++;
    this.kept.clear();
    this.last = null;
  }

  private keep(path: RoutedPath | null): RoutedPath | null {
    if (this.kept.size >= MOST_KEPT_PATHS) this.kept.clear();
    if (path !== null) this.kept.set(path.destination, path);
    return path;
  }

  private route(version: IpVersion, destination: Address): RoutedPath | null {
    const { ip } = this;
    const loopback = version.links.get(ip.loopback);
    if (ip.isLocal(destination) && loopback !== undefined) {
      const source = isLoopback(destination) ? version.loopbackPrefix.address : destination;
      return new RoutedPath(loopback, destination, destination, source, ip.interfaceOf(destination) ?? ip.loopback);
    }
    if (isIpv6(destination) && isLinkLocal(destination)) {
      return this.onLink(linkNamed(version, zoneOf(destination)), destination, destination);
    }
    const route = ip.routes.lookup(destination);
    return route === null ? null : this.onLink(version.links.get(route.ifp), destination, route.gateway ?? destination);
  }

  private onLink(link: Link | undefined, destination: Address, nextHop: Address): RoutedPath | null {
    if (link === undefined || link.mtu < link.version.minimumMtu) return null;
    return new RoutedPath(link, destination, nextHop, link.version.selectSource(link, destination, nextHop));
  }

  /** A group or everyone: by the zone's interface, or else the source's, or else the route's, or else any. */
  private linkToMany(version: IpVersion, destination: Address, source: Address): Link | undefined {
    const { ip } = this;
    if (isIpv6(destination) && zoneOf(destination) !== '') return linkNamed(version, zoneOf(destination));
    const toGroup = isMulticast(destination);
    const widest = (route: Route): boolean => route.ifp !== ip.loopback && !isIpv6(route.prefix.address);
    const ifp =
      ip.interfaceOf(source) ??
      (toGroup ? ip.routes.lookup(destination) : ip.routes.all.findLast(widest))?.ifp ??
      [...version.links.values()].find((link) => !link.isLoopback && link.addresses.length > 0)?.ifp ??
      (toGroup ? ip.loopback : null);
    return ifp === null ? undefined : version.links.get(ifp);
  }
}

function linkNamed({ links }: IpVersion, name: string): Link | undefined {
  return [...links.values()].find(({ ifp }) => ifp.if_xname === name);
}
