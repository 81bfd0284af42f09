// What a stack tells of itself, as plain data.
import {
  CSUM_IP,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP6_UDP,
  CSUM_IP_FRAGS,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  type MbufStatistics,
  mbufStatistics,
} from '../mbuf/internal.js';
import type { Counters } from './core/counters.js';
import { DhcpClient, type DhcpState } from './dhcp/client.js';
import { DHCP_COUNTERS } from './dhcp/counters.js';
import { DNS_COUNTERS } from './dns/counters.js';
import type { InterfaceAddress } from './ip/addresses.js';
import { GROUP_COUNTERS, ICMP_COUNTERS } from './ip/counters.js';
import { ARP_COUNTERS } from './ipv4/arp.js';
import { IPV4_COUNTERS } from './ipv4/ipv4.js';
import { DISCOVERY_COUNTERS } from './ipv6/discovery/discovery.js';
import { IPV6_COUNTERS } from './ipv6/ipv6.js';
import type { Layers } from './layers.js';
import { formatAddress, formatPrefix, formatWithoutZone } from './net/address-text.js';
import { ANY_ADDRESS, isIpv6, isLinkLocal } from './net/address.js';
import { ETHERNET_COUNTERS } from './net/ethernet.js';
import {
  IFF_BROADCAST,
  IFF_LOOPBACK,
  IFF_NO_CARRIER,
  IFF_OACTIVE,
  IFF_UP,
  type Ifnet,
  INTERFACE_COUNTERS,
} from './net/ifnet.js';
import type { Route } from './net/routes.js';
import type { Flow } from './socket/connection-table.js';
import type { Binding } from './socket/ports.js';
import { NO_THRESHOLD } from './tcp/congestion/control.js';
import { TCP_COUNTERS } from './tcp/counters.js';
import type { State } from './tcp/tcb.js';
import type { Connection } from './tcp/tcp.js';
import { UDP_COUNTERS } from './udp/udp.js';

export interface InterfaceInfo {
  name: string;
  /** The first of `addresses`, or '' while it has none. */
  address: string;
  /** The usable ones with their prefix lengths: IPv4 first, and link-local IPv6 last. */
  addresses: string[];
  mac: string;
  mtu: number;
  flags: string[];
  /** The flags of ifi_hwassist, by name. */
  hwassist: string[];
  counters: Counters<typeof INTERFACE_COUNTERS>;
  /** Only on an interface that has asked for `dhcp`. */
  dhcp?: { state: DhcpState; lease: LeaseInfo | null };
}

export interface LeaseInfo {
  /** With its prefix length. */
  address: string;
  server: string;
  /** Null for a lease that never ends. */
  expiresInMs: number | null;
  routers: string[];
  nameServers: string[];
  search: string[];
}

export interface AddressEvent {
  interface: string;
  /** With its prefix length. */
  address: string;
  change: 'added' | 'removed';
}

export interface RouteInfo {
  destination: string;
  gateway: string | null;
  interface: string;
}

export interface NeighbourInfo {
  address: string;
  /** Null until it answers. */
  mac: string | null;
  interface: string;
  /** Since it was last heard from. */
  ageMs: number | null;
}

export interface SocketInfo {
  protocol: 'tcp' | 'udp';
  /** Null for UDP. */
  state: State | 'LISTEN' | 'TIME-WAIT' | null;
  localAddress: string;
  localPort: number;
  remoteAddress: string | null;
  remotePort: number | null;
  /** Bytes not yet read; for a listener, connections not yet accepted. */
  receiveQueue: number;
  /** Bytes not yet acknowledged. */
  sendQueue: number;
  /** Only for an open TCP connection. Sizes are in bytes. */
  tcp: {
    /** Smoothed; null before the first measurement. */
    rttMs: number | null;
    cwnd: number;
    /** Null before the first sign of congestion. */
    ssthresh: number | null;
    mss: number;
    sendWindow: number;
    receiveWindow: number;
    sendBufferSize: number;
    receiveBufferSize: number;
  } | null;
}

/** What each counter counts, by layer. */
export const COUNTER_DESCRIPTIONS = {
  interface: INTERFACE_COUNTERS,
  ethernet: ETHERNET_COUNTERS,
  arp: ARP_COUNTERS,
  ip: IPV4_COUNTERS,
  icmp: ICMP_COUNTERS,
  igmp: GROUP_COUNTERS,
  nd: DISCOVERY_COUNTERS,
  ip6: IPV6_COUNTERS,
  icmp6: ICMP_COUNTERS,
  mld: GROUP_COUNTERS,
  udp: UDP_COUNTERS,
  tcp: TCP_COUNTERS,
  dhcp: DHCP_COUNTERS,
  dns: DNS_COUNTERS,
};

type Layer = Exclude<keyof typeof COUNTER_DESCRIPTIONS, 'interface'>;

/** The mbuf pools are the process's; the counters are the stack's own. */
export type Statistics = { [Name in Layer]: Counters<(typeof COUNTER_DESCRIPTIONS)[Name]> } & { mbuf: MbufStatistics };

const INTERFACE_FLAGS = {
  UP: IFF_UP,
  BROADCAST: IFF_BROADCAST,
  LOOPBACK: IFF_LOOPBACK,
  OACTIVE: IFF_OACTIVE,
  'NO-CARRIER': IFF_NO_CARRIER,
};
const HWASSIST_FLAGS = { CSUM_IP, CSUM_TCP, CSUM_UDP, CSUM_IP_FRAGS, CSUM_TSO };
const DUAL_HWASSIST_FLAGS = { ...HWASSIST_FLAGS, CSUM_IP6_TCP, CSUM_IP6_UDP, CSUM_IP6_TSO };

function namesOf(flags: number, names: Record<string, number>): string[] {
  return Object.entries(names).flatMap(([name, flag]) => (flags & flag ? [name] : []));
}

export function describeInterface({ core, ip, ipv4, ipv6 }: Layers, ifp: Ifnet): InterfaceInfo {
  const usable = ip.linksOf(ifp).flatMap((link) => link.addresses.filter((own) => own.isUsable));
  const rank = ({ address }: InterfaceAddress): number => Number(isIpv6(address) && isLinkLocal(address));
  const addresses = usable.sort((a, b) => rank(a) - rank(b)).map(formatPrefix);
  const { ifi_mtu, ifi_hwassist, ...counters } = ifp.if_data;
  const { source, mtu = ifi_mtu } = ipv4.links.get(ifp) ?? {};
  return {
    name: ifp.if_xname,
    address: addresses[0] ?? '',
    addresses,
    mac: ifp.mac.toString(),
    mtu,
    flags: namesOf(ifp.if_flags, INTERFACE_FLAGS),
    hwassist: namesOf(ifi_hwassist, ipv6.links.has(ifp) ? DUAL_HWASSIST_FLAGS : HWASSIST_FLAGS),
    counters,
    ...(source instanceof DhcpClient && {
      dhcp: { state: source.state, lease: describeLease(source, core.scheduler.now) },
    }),
  };
}

function describeLease({ binding }: DhcpClient, now: number): LeaseInfo | null {
  if (binding === null) return null;
  const { lease, start } = binding;
  return {
    address: formatPrefix(lease),
    server: formatAddress(lease.server),
    expiresInMs: lease.durationMs === Infinity ? null : start + lease.durationMs - now,
    routers: lease.routes.flatMap(({ length, gateway }) => (length === 0 && gateway ? formatAddress(gateway) : [])),
    nameServers: lease.servers.map(formatAddress),
    search: [...lease.search],
  };
}

export function describeChange(own: InterfaceAddress, change: AddressEvent['change']): AddressEvent {
  return { interface: own.link.ifp.if_xname, address: formatPrefix(own), change };
}

export function describeRoute({ prefix, gateway, ifp }: Route): RouteInfo {
  return {
    destination: prefix.length === 0 && !isIpv6(prefix.address) ? 'default' : formatPrefix(prefix),
    gateway: gateway === null ? null : formatWithoutZone(gateway),
    interface: ifp.if_xname,
  };
}

export function describeNeighbours({ core, ip }: Layers): NeighbourInfo[] {
  const all = ip.versions.flatMap(({ links }) => [...links.values()]).flatMap((link) => link.neighbours.all());
  return all.map(({ address, mac, ifp, heardAt }) => ({
    address: formatWithoutZone(address),
    mac: mac?.toString() ?? null,
    interface: ifp.if_xname,
    ageMs: mac === null ? null : core.scheduler.now - heardAt,
  }));
}

export function describeSockets({ tcp, udp }: Layers): SocketInfo[] {
  return [
    ...tcp.listeners.all().map((each) => describeSocket('tcp', 'LISTEN', each, each.acceptQueue.length)),
    ...tcp.connections.all().map(describeConnection),
    ...udp.endpoints.all().map((each) => describeSocket('udp', null, each, each.queuedBytes)),
  ];
}

function describeSocket(
  protocol: SocketInfo['protocol'],
  state: SocketInfo['state'],
  { localAddress, localPort, remoteAddress = ANY_ADDRESS, remotePort = 0 }: Binding & Partial<Flow>,
  receiveQueue: number,
): SocketInfo {
  return {
    protocol,
    state,
    localAddress: formatAddress(localAddress),
    localPort,
    remoteAddress: remotePort === 0 ? null : formatAddress(remoteAddress),
    remotePort: remotePort === 0 ? null : remotePort,
    receiveQueue,
    sendQueue: 0,
    tcp: null,
  };
}

function describeConnection(connection: Connection): SocketInfo {
  if (connection.kind === 'halfOpen') return describeSocket('tcp', 'SYN-RECEIVED', connection, 0);
  if (connection.kind === 'timeWait') return describeSocket('tcp', 'TIME-WAIT', connection, 0);
  const { state, rtt, cwnd, ssthresh, mss, sizes } = connection;
  return {
    ...describeSocket('tcp', state, connection, connection.receiveBuffer.length),
    sendQueue: connection.sendBuffer.length,
    tcp: {
      rttMs: rtt.known ? rtt.srtt : null,
      cwnd,
      ssthresh: ssthresh === NO_THRESHOLD ? null : ssthresh,
      mss,
      sendWindow: connection.sndWnd,
      receiveWindow: connection.rcvWnd,
      sendBufferSize: sizes.send,
      receiveBufferSize: sizes.receive,
    },
  };
}

export function collectStatistics({ ethernet, ipv4, ipv6, udp, tcp, dhcpCounters, resolver }: Layers): Statistics {
  return {
    ethernet: { ...ethernet.counters },
    arp: { ...ipv4.resolver.counters },
    ip: { ...ipv4.counters },
    icmp: { ...ipv4.icmp.counters },
    igmp: { ...ipv4.groupProtocol.counters },
    nd: { ...ipv6.resolver.counters },
    ip6: { ...ipv6.counters },
    icmp6: { ...ipv6.icmp.counters },
    mld: { ...ipv6.groupProtocol.counters },
    udp: { ...udp.counters },
    tcp: { ...tcp.counters },
    dhcp: { ...dhcpCounters },
    dns: { ...resolver.counters },
    mbuf: mbufStatistics(),
  };
}
