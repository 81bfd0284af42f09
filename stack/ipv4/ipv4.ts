import { CSUM_IP, m_adj, M_NOWAIT, M_PREPEND, type Mbuf } from '../../mbuf/internal.js';
import { createCounters } from '../core/counters.js';
import { flagTunable, integerTunable } from '../core/sysctl.js';
import type { InterfaceAddress } from '../ip/addresses.js';
import { IP_COUNTERS } from '../ip/counters.js';
import type { Ip } from '../ip/ip.js';
import type { Link } from '../ip/link.js';
import type { Envelope } from '../ip/network-layer.js';
import { ECN_CONGESTION, IP_HEADER_BYTES, IP_MAX_PACKET, IP_MIN_MTU } from '../ip/protocols.js';
import { Reassembler } from '../ip/reassembly.js';
import { IpVersion } from '../ip/version.js';
import { type Address, ANY_ADDRESS, contains, type Ipv4Address } from '../net/address.js';
import { ETHERTYPE_IP } from '../net/ethernet.js';
import type { Ifnet } from '../net/ifnet.js';
import { Arp } from './arp.js';
import {
  IP_DONT_FRAGMENT,
  IP_ID_OFFSET,
  IP_LENGTH_OFFSET,
  IP_MORE_FRAGMENTS,
  IP_TTL_OFFSET,
  Ipv4Header,
  setHeaderChecksum,
} from './header.js';
import { Icmpv4 } from './icmp.js';
import { Igmp } from './igmp.js';
import { ipv4Input } from './input.js';
import { forLaterFragments, NO_OPTIONS, ROUTER_ALERT } from './options.js';
import { PacketIds } from './packet-ids.js';

const DEFAULT_TTL = integerTunable('net.inet.ip.ttl', {
  default: 64,
  min: 1,
  max: 255,
  description: 'Time to live of the packets we send',
});

const REASSEMBLY_TIMEOUT = integerTunable('net.inet.ip.fragttl', {
  default: 30,
  min: 1,
  max: 255,
  description: 'Seconds that fragments wait for the rest of their packet',
});

const FORWARDING = flagTunable('net.inet.ip.forwarding', {
  default: 0,
  description: 'Forward IPv4 packets that are for other hosts',
});

export const IPV4_COUNTERS = {
  ...IP_COUNTERS,
  headerChecksumsInSoftware: 'header checksums computed or checked in software',
  headerChecksumsOffloaded: 'header checksums computed or checked by the interface',
  dropBadChecksum: 'packets with a bad header checksum',
  dropNotForUs: 'packets for another address',
} as const;

export class Ipv4 extends IpVersion<keyof typeof IPV4_COUNTERS> {
  readonly family = 4;
  readonly etherType = ETHERTYPE_IP;
  readonly headerBytes = IP_HEADER_BYTES;
  readonly largestPayload = IP_MAX_PACKET - IP_HEADER_BYTES;
  readonly minimumMtu = IP_MIN_MTU;
  readonly loopbackPrefix = { address: 0x7f00_0001, length: 8 };
  readonly offloadShift = 0;
  readonly forwarding = FORWARDING;

  readonly counters = createCounters(IPV4_COUNTERS);
  readonly icmp: Icmpv4 = new Icmpv4(this);
  readonly resolver: Arp = new Arp(this);
  readonly groupProtocol: Igmp = new Igmp(this);
  readonly reassembler: Reassembler = new Reassembler(this, REASSEMBLY_TIMEOUT);

  readonly incoming = new Ipv4Header();
  private readonly outgoing = new Ipv4Header();
  private options = NO_OPTIONS;
  /** The flags and offset of the packet that is being cut, which may be a fragment itself. */
  private uncut = 0;
  private readonly ids = new PacketIds(this.core.environment);

  constructor(ip: Ip) {
    super(ip);
    ip.ethernet.register(ETHERTYPE_IP, (ifp, m) => ipv4Input(this, ifp, m));
  }

  get fragmentHeaderBytes(): number {
    return this.outgoing.headerLength;
  }

  claim(own: InterfaceAddress): void {
    this.ip.addresses.activate(own);
    this.announce(own);
  }

  announce({ link, address }: InterfaceAddress): void {
    this.resolver.request(link.ifp, address, address);
  }

  /** The first in the next hop's subnet, or else the first. */
  selectSource({ addresses }: Link, _destination: Address, nextHop: Address): Address {
    return (addresses.find((own) => contains(own, nextHop)) ?? addresses[0])?.address ?? ANY_ADDRESS;
  }

  defaultTtl(): number {
    return this.core.sysctl.read(DEFAULT_TTL);
  }

  readQuote(bytes: Uint8Array): Ipv4Header | null {
    if (bytes.length < IP_HEADER_BYTES) return null;
    const header = new Ipv4Header().read(new DataView(bytes.buffer), bytes.byteOffset);
    return header.version === 4 && header.headerLength >= IP_HEADER_BYTES ? header : null;
  }

  prepareHeader(envelope: Envelope, ttl: number, packetsOnWire: number): void {
    const header = this.outgoing;
    this.options = envelope.routerAlert ? ROUTER_ALERT : NO_OPTIONS;
    this.uncut = 0;
    header.headerLength = IP_HEADER_BYTES + this.options.length;
    header.tos = envelope.tos;
    header.id = this.ids.take(envelope.destination, packetsOnWire);
    header.fragment = envelope.dontFragment ? IP_DONT_FRAGMENT : 0;
    header.ttl = ttl;
    header.protocol = envelope.protocol;
    header.source = envelope.source as Ipv4Address;
    header.destination = envelope.destination as Ipv4Address;
  }

  prependHeader(payload: Mbuf, ifp: Ifnet): Mbuf | null {
    const { outgoing } = this;
    const m = M_PREPEND(payload, outgoing.headerLength, M_NOWAIT);
    if (m === null) return null;
    outgoing.totalLength = m.m_pkthdr.len;
    outgoing.write(m.m_region.view, m.m_data);
    if (outgoing.headerLength > IP_HEADER_BYTES) m.m_region.bytes.set(this.options, m.m_data + IP_HEADER_BYTES);
    if (ifp.if_data.ifi_hwassist & CSUM_IP) {
      this.counters.headerChecksumsOffloaded++;
      m.m_pkthdr.csum_flags |= CSUM_IP;
    } else {
      this.counters.headerChecksumsInSoftware++;
      setHeaderChecksum(m.m_region.view, m.m_data, outgoing.headerLength);
    }
    return m;
  }

  prependFragmentHeader(payload: Mbuf, ifp: Ifnet, offset: number, more: boolean): Mbuf | null {
    this.outgoing.fragment = (this.uncut + (offset >> 3)) | (more ? IP_MORE_FRAGMENTS : 0);
    if (offset > 0) this.options = forLaterFragments(this.options);
    return this.prependHeader(payload, ifp);
  }

  finishReassembly(first: Mbuf, headerLength: number, congested: boolean): Mbuf | null {
    const header = new Ipv4Header().read(first.m_region.view, first.m_data);
    m_adj(first, headerLength);
    const m = M_PREPEND(first, IP_HEADER_BYTES, M_NOWAIT);
    if (m === null) return null;
    header.headerLength = IP_HEADER_BYTES;
    header.totalLength = m.m_pkthdr.len;
    header.fragment = 0;
    if (congested) header.tos |= ECN_CONGESTION;
    header.write(m.m_region.view, m.m_data);
    setHeaderChecksum(m.m_region.view, m.m_data, IP_HEADER_BYTES);
    return m;
  }

  rewriteHeader({ m_region: { view }, m_data, m_pkthdr }: Mbuf, ttl: number, segment: number): void {
    view.setUint16(m_data + IP_LENGTH_OFFSET, m_pkthdr.len);
    view.setUint16(m_data + IP_ID_OFFSET, this.incoming.id + segment);
    view.setUint8(m_data + IP_TTL_OFFSET, ttl);
    setHeaderChecksum(view, m_data, this.incoming.headerLength);
  }

  override prepareToFragment(m: Mbuf): void {
    const { headerLength, fragment } = this.outgoing.read(m.m_region.view, m.m_data);
    this.uncut = fragment;
    this.options = Uint8Array.from(m.m_region.bytes.subarray(m.m_data + IP_HEADER_BYTES, m.m_data + headerLength));
    m_adj(m, headerLength);
  }
}
