import { m_adj, M_NOWAIT, M_PREPEND, type Mbuf } from '../../mbuf/internal.js';
import { createCounters } from '../core/counters.js';
import { flagTunable, integerTunable } from '../core/sysctl.js';
import type { InterfaceAddress } from '../ip/addresses.js';
import { IP_COUNTERS } from '../ip/counters.js';
import { viewOf } from '../ip/icmp.js';
import type { Ip } from '../ip/ip.js';
import type { Link } from '../ip/link.js';
import type { Envelope } from '../ip/network-layer.js';
import { ECN_CONGESTION, IP_MAX_PACKET, IPV6_HEADER_BYTES, IPV6_MIN_MTU } from '../ip/protocols.js';
import { Reassembler } from '../ip/reassembly.js';
import { IpVersion } from '../ip/version.js';
import { type Address, isLinkLocal } from '../net/address.js';
import { ETHERTYPE_IPV6 } from '../net/ethernet.js';
import { receivedOn } from '../net/ifnet.js';
import { IPV6_LOOPBACK, type Ipv6Address } from '../net/ipv6-address.js';
import { NeighbourDiscovery } from './discovery/discovery.js';
import { LINK_LOCAL_PREFIX, StableAddress } from './discovery/stable-address.js';
import {
  EXTENSION_BYTES,
  FRAGMENT,
  HOP_BY_HOP,
  skipExtensions,
  writeFragmentHeader,
  writeRouterAlert,
} from './extensions.js';
import { IPV6_HOP_LIMIT_OFFSET, IPV6_LENGTH_OFFSET, Ipv6Header } from './header.js';
import { Icmpv6 } from './icmp.js';
import { ipv6Input } from './input.js';
import { Mld } from './mld.js';
import { selectSource } from './source-selection.js';

const DEFAULT_HOP_LIMIT = integerTunable('net.inet6.ip6.hlim', {
  default: 64,
  min: 1,
  max: 255,
  description: 'Hop limit of the packets we send, unless a router has named one',
});

const REASSEMBLY_TIMEOUT = integerTunable('net.inet6.ip6.fragttl', {
  default: 60,
  min: 1,
  max: 255,
  description: 'Seconds that IPv6 fragments wait for the rest of their packet',
});

const FORWARDING = flagTunable('net.inet6.ip6.forwarding', {
  default: 0,
  description: 'Forward IPv6 packets that are for other hosts',
});

export const IPV6_COUNTERS = {
  ...IP_COUNTERS,
  dropBadChain: 'packets with extension headers out of order, or beyond a limit',
  dropOtherAddress: 'packets for another address',
} as const;

export class Ipv6 extends IpVersion<keyof typeof IPV6_COUNTERS> {
  readonly family = 6;
  readonly etherType = ETHERTYPE_IPV6;
  readonly headerBytes = IPV6_HEADER_BYTES;
  readonly fragmentHeaderBytes = IPV6_HEADER_BYTES + EXTENSION_BYTES;
  readonly largestPayload = IP_MAX_PACKET;
  readonly minimumMtu = IPV6_MIN_MTU;
  readonly loopbackPrefix = { address: IPV6_LOOPBACK, length: 128 };
  readonly offloadShift = 8;
  readonly forwarding = FORWARDING;

  readonly counters = createCounters(IPV6_COUNTERS);
  readonly icmp: Icmpv6 = new Icmpv6(this);
  readonly resolver: NeighbourDiscovery = new NeighbourDiscovery(this);
  readonly groupProtocol: Mld = new Mld(this);
  readonly reassembler: Reassembler = new Reassembler(this, REASSEMBLY_TIMEOUT);

  readonly incoming = new Ipv6Header();
  private readonly outgoing = new Ipv6Header();

  constructor(ip: Ip) {
    super(ip);
    ip.ethernet.register(ETHERTYPE_IPV6, (ifp, m) => ipv6Input(this, ifp, m));
  }

  override onLinkUp(link: Link): void {
    if (link.mtu < IPV6_MIN_MTU || link.addresses.some(({ address }) => isLinkLocal(address))) return;
    new StableAddress(link, LINK_LOCAL_PREFIX).form();
  }

  claim(own: InterfaceAddress): void {
    this.resolver.duplicates.begin(own);
  }

  override disclaim(own: InterfaceAddress): void {
    this.resolver.duplicates.end(own);
  }

  announce(own: InterfaceAddress): void {
    this.resolver.announce(own);
  }

  selectSource(link: Link, destination: Address): Address {
    return selectSource(link, destination as Ipv6Address);
  }

  defaultTtl(link: Link): number {
    return link.advertisedTtl || this.core.sysctl.read(DEFAULT_HOP_LIMIT);
  }

  readQuote(bytes: Uint8Array, zone: string): Ipv6Header | null {
    if (bytes.length < IPV6_HEADER_BYTES) return null;
    const header = new Ipv6Header().read(viewOf(bytes), 0, zone);
    skipExtensions(viewOf(bytes), header);
    return header.version === 6 ? header : null;
  }

  prepareHeader(envelope: Envelope, ttl: number): void {
    const header = this.outgoing;
    header.tos = envelope.tos;
    header.ttl = ttl;
    header.protocol = envelope.protocol;
    header.routerAlert = envelope.routerAlert;
    header.source = envelope.source as Ipv6Address;
    header.destination = envelope.destination as Ipv6Address;
  }

  prependHeader(payload: Mbuf): Mbuf | null {
    const { outgoing } = this;
    if (!outgoing.routerAlert) return prepend(payload, outgoing, outgoing.protocol, 0);
    const m = prepend(payload, outgoing, HOP_BY_HOP, EXTENSION_BYTES);
    if (m !== null) writeRouterAlert(m.m_region.view, m.m_data + IPV6_HEADER_BYTES, outgoing.protocol);
    return m;
  }

  prependFragmentHeader(payload: Mbuf, _ifp: unknown, offset: number, more: boolean): Mbuf | null {
    const { outgoing } = this;
    // RFC 7739 §5.2.
    if (offset === 0) outgoing.fragmentKey = this.core.environment.random();
    outgoing.fragmentOffset = offset;
    outgoing.moreFragments = more;
    const m = prepend(payload, outgoing, FRAGMENT, EXTENSION_BYTES);
    if (m !== null) writeFragmentHeader(m.m_region.view, m.m_data + IPV6_HEADER_BYTES, outgoing);
    return m;
  }

  /** The headers up to the fragment header have been acted on, so only the fixed one comes back. */
  finishReassembly(first: Mbuf, headerLength: number, congested: boolean): Mbuf | null {
    const { view } = first.m_region;
    const header = new Ipv6Header().read(view, first.m_data, receivedOn(first).if_xname);
    const nextHeader = view.getUint8(first.m_data + headerLength - EXTENSION_BYTES);
    if (congested) header.tos |= ECN_CONGESTION;
    m_adj(first, headerLength);
    return prepend(first, header, nextHeader, 0);
  }

  rewriteHeader({ m_region: { view }, m_data, m_pkthdr }: Mbuf, ttl: number): void {
    view.setUint16(m_data + IPV6_LENGTH_OFFSET, m_pkthdr.len - IPV6_HEADER_BYTES);
    view.setUint8(m_data + IPV6_HOP_LIMIT_OFFSET, ttl);
  }
}

/** Leaves `room` for an extension header after the fixed one. */
function prepend(payload: Mbuf, header: Ipv6Header, nextHeader: number, room: number): Mbuf | null {
  const m = M_PREPEND(payload, IPV6_HEADER_BYTES + room, M_NOWAIT);
  if (m === null) return null;
  header.totalLength = m.m_pkthdr.len;
  header.write(m.m_region.view, m.m_data, nextHeader);
  return m;
}
