// Address resolution (RFC 826, RFC 1122 §2.3.2), and the defence of our addresses (RFC 5227).
import { M_BCAST, m_freem, M_MCAST, m_pullup, type Mbuf } from '../../mbuf/internal.js';
import { createCounters } from '../core/counters.js';
import type { InterfaceAddress } from '../ip/addresses.js';
import type { Link } from '../ip/link.js';
import type { IpVersion } from '../ip/version.js';
import { type Address, ANY_ADDRESS, type Ipv4Address, isLoopback, isUnicast } from '../net/address.js';
import { ETHERTYPE_ARP } from '../net/ethernet.js';
import type { Ifnet } from '../net/ifnet.js';
import { Mac } from '../net/mac.js';
import { NEIGHBOUR_COUNTERS, type Resolver } from '../net/neighbours.js';
import { ARP_BYTES, ARP_REPLY, ARP_REQUEST, type ArpPacket, buildArp, readArp } from './arp-packet.js';

/** RFC 5227 §1.1: two hosts that both defend an address must not flood the link. */
const DEFEND_INTERVAL_MS = 10_000;

export const ARP_COUNTERS = {
  requestsSent: 'requests sent',
  repliesSent: 'replies sent',
  requestsReceived: 'requests received',
  repliesReceived: 'replies received',
  conflicts: 'packets from another host that uses our address',
  ...NEIGHBOUR_COUNTERS,
  dropMalformed: 'packets that were too short or not for IPv4 over Ethernet',
  dropBadSender: 'packets with an impossible sender',
  dropNoMemory: 'packets lost for lack of mbufs',
} as const;

export class Arp implements Resolver {
  readonly counters = createCounters(ARP_COUNTERS);
  /** They see every sound packet, as a probe for a free address must. */
  readonly observers = new Set<(ifp: Ifnet, packet: ArpPacket) => void>();
  private readonly defendedAt = new WeakMap<InterfaceAddress, number>();

  constructor(private readonly ipv4: IpVersion) {
    ipv4.ip.ethernet.register(ETHERTYPE_ARP, (ifp, m) => this.input(ifp, m));
  }

  /** Always by broadcast, which also finds a neighbour whose MAC has changed. */
  solicit(ifp: Ifnet, address: Address): void {
    const link = this.ipv4.links.get(ifp);
    if (link !== undefined) this.request(ifp, this.ipv4.selectSource(link, address, address), address);
  }

  onUnreachable(ifp: Ifnet, address: Address, undelivered: Mbuf[]): void {
    this.ipv4.ip.routes.demote(address);
    this.ipv4.icmp.reportUnreachable(ifp, undelivered);
  }

  /** From 0.0.0.0 it is a probe, and for the sender's own address an announcement (RFC 5227 §1.1). */
  request(ifp: Ifnet, sender: Address, target: Address): void {
    this.send(ifp, ARP_REQUEST, sender as Ipv4Address, Mac.ZERO, target as Ipv4Address);
  }

  private input(ifp: Ifnet, frame: Mbuf): void {
    const isForUsAlone = !(frame.m_flags & (M_BCAST | M_MCAST));
    const packet = this.parse(frame);
    const link = this.ipv4.links.get(ifp);
    if (packet === null || link === undefined) return;
    if (!hasPossibleSender(link, packet)) {
      this.counters.dropBadSender++;
      return;
    }
    const { operation, senderMac, senderAddress, targetAddress } = packet;
    this.counters[operation === ARP_REQUEST ? 'requestsReceived' : 'repliesReceived']++;
    for (const observer of this.observers) observer(ifp, packet);
    const contested = link.find(senderAddress);
    if (contested !== undefined) {
      this.defend(contested, senderMac);
      return;
    }

    // RFC 826: any packet updates a known neighbour, but only one that asks for us adds a new one.
    const { neighbours } = link;
    const asksForUs = operation === ARP_REQUEST && link.find(targetAddress) !== undefined;
    if (asksForUs) this.send(ifp, ARP_REPLY, targetAddress, senderMac, senderAddress);
    if (senderAddress === ANY_ADDRESS || (!asksForUs && neighbours.find(senderAddress) === undefined)) return;
    neighbours.learn(senderAddress, senderMac, operation === ARP_REPLY && isForUsAlone);
  }

  private parse(frame: Mbuf): ArpPacket | null {
    const tooShort = frame.m_pkthdr.len < ARP_BYTES;
    const m = m_pullup(frame, ARP_BYTES);
    const packet = m === null ? null : readArp(m.m_region.view, m.m_data);
    if (packet === null) this.counters[m === null && !tooShort ? 'dropNoMemory' : 'dropMalformed']++;
    m_freem(m);
    return packet;
  }

  /** RFC 5227 §2.4 (c): our address is configured, so we keep it, and put the neighbours' tables right. */
  private defend(own: InterfaceAddress, other: Mac): void {
    this.counters.conflicts++;
    own.warnOfConflict(other);
    const { now } = this.ipv4.core.scheduler;
    if (now - (this.defendedAt.get(own) ?? -Infinity) < DEFEND_INTERVAL_MS) return;
    this.defendedAt.set(own, now);
    this.ipv4.announce(own);
  }

  private send(ifp: Ifnet, operation: number, senderAddress: number, targetMac: Mac, targetAddress: number): void {
    const m = buildArp({ operation, senderMac: ifp.mac, senderAddress, targetMac, targetAddress });
    if (m === null) {
      this.counters.dropNoMemory++;
      return;
    }
    const isRequest = operation === ARP_REQUEST;
    this.counters[isRequest ? 'requestsSent' : 'repliesSent']++;
    this.ipv4.ip.ethernet.output(ifp, m, isRequest ? Mac.BROADCAST : targetMac, ETHERTYPE_ARP);
  }
}

/** A host that probes for an address has none yet (RFC 5227 §2.1.1). */
function hasPossibleSender({ ifp, version }: Link, { senderMac, senderAddress }: ArpPacket): boolean {
  if (!senderMac.isUnicast || senderMac.equals(ifp.mac)) return false;
  if (senderAddress === ANY_ADDRESS) return true;
  return isUnicast(senderAddress) && !isLoopback(senderAddress) && !version.ip.isBroadcast(senderAddress);
}
