import { m_freem, type Mbuf } from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import type { Tunable } from '../core/sysctl.js';
import type { Address, Family, Prefix } from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import type { Resolver } from '../net/neighbours.js';
import type { InterfaceAddress } from './addresses.js';
import type { IP_COUNTERS } from './counters.js';
import type { GroupProtocol } from './group-reports.js';
import type { Icmp } from './icmp.js';
import type { Ip } from './ip.js';
import type { Link } from './link.js';
import type { Arrival, Envelope, Transport } from './network-layer.js';
import type { RawEndpoint } from './raw.js';
import type { Reassembler } from './reassembly.js';

/** A packet's IP headers, of either version. */
export interface IpHeader extends Arrival {
  readonly totalLength: number;
  readonly isFragment: boolean;
  readonly fragmentOffset: number;
  readonly moreFragments: boolean;
  /** With the addresses, tells the fragments of one packet from those of another. */
  readonly fragmentKey: number;
  /** By a router. */
  readonly mayBeFragmented: boolean;
}

/** What ipv4/ and ipv6/ each give to the code that they share. */
export abstract class IpVersion<OwnCounter extends string = never> {
  abstract readonly family: Family;
  abstract readonly etherType: number;
  abstract readonly headerBytes: number;
  /** The headers before a fragment's data. */
  abstract readonly fragmentHeaderBytes: number;
  abstract readonly largestPayload: number;
  abstract readonly minimumMtu: number;
  abstract readonly loopbackPrefix: Prefix;
  /** CSUM_TCP, CSUM_UDP and CSUM_TSO, shifted left by this, are the version's flags in ifi_hwassist. */
  abstract readonly offloadShift: number;
  abstract readonly forwarding: Tunable<number>;

  abstract readonly counters: Record<keyof typeof IP_COUNTERS | OwnCounter, number>;
  abstract readonly icmp: Icmp;
  abstract readonly resolver: Resolver;
  abstract readonly groupProtocol: GroupProtocol;
  abstract readonly reassembler: Reassembler;

  readonly core: Core;
  /** Whether it is on for every interface, and not just the loopback one. */
  isOnEverywhere = false;
  readonly transports = new Map<number, Transport>();
  readonly rawEndpoints = new Set<RawEndpoint>();
  readonly links = new Map<Ifnet, Link>();

  constructor(readonly ip: Ip) {
    this.core = ip.core;
  }

  /** An interface has come, or its link has changed. */
  onLinkUp?(link: Link): void;
  /** Makes a new address usable, now or once it is known to be free. */
  abstract claim(own: InterfaceAddress): void;
  disclaim?(own: InterfaceAddress): void;
  /** Corrects the neighbours who know an address of ours with another MAC. */
  abstract announce(own: InterfaceAddress): void;
  /** Unspecified if we have no address that would do. */
  abstract selectSource(link: Link, destination: Address, nextHop: Address): Address;

  /** Null unless these bytes, which may be cut short, begin with all the IP headers of a packet. */
  abstract readQuote(bytes: Uint8Array, zone: string): IpHeader | null;
  /** Prepares the header that the next calls put on a packet, or on each of its fragments. */
  abstract prepareHeader(envelope: Envelope, ttl: number, packetsOnWire: number): void;
  abstract prependHeader(payload: Mbuf, ifp: Ifnet): Mbuf | null;
  abstract prependFragmentHeader(payload: Mbuf, ifp: Ifnet, offset: number, more: boolean): Mbuf | null;
  /** Replaces the headers of a first fragment, to which the data of the others has been joined, by those of the whole. */
  abstract finishReassembly(m: Mbuf, headerLength: number, congested: boolean): Mbuf | null;
  abstract defaultTtl(link: Link): number;
  /** Gives a packet on its way through its present length and a new hop limit. It may be a burst's `segment`. */
  abstract rewriteHeader(m: Mbuf, ttl: number, segment: number): void;
  /** Takes the header off a packet on its way through, and prepares it for that packet's fragments. */
  prepareToFragment?(m: Mbuf): void;

  rawEndpointsOf(protocol: number): RawEndpoint[] {
    return [...this.rawEndpoints].filter((endpoint) => endpoint.protocol === protocol);
  }

  /** Gives each raw socket of a packet's protocol a copy. False if there is none. */
  offerRaw(m: Mbuf, arrival: Arrival): boolean {
    if (this.rawEndpoints.size === 0) return false;
    const listening = this.rawEndpointsOf(arrival.protocol);
    for (const endpoint of listening) endpoint.enqueue(m, arrival);
    return listening.length > 0;
  }

  drop(m: Mbuf | null, reason: keyof typeof IP_COUNTERS | OwnCounter): null {
    this.counters[reason]++;
    m_freem(m);
    return null;
  }
}
