// UDP (RFC 768, RFC 1122 §4.1).
import {
  CSUM_UDP,
  m_adj,
  M_BCAST,
  m_copypacket,
  m_devget,
  m_freem,
  M_MCAST,
  M_NOWAIT,
  M_PREPEND,
  type Mbuf,
} from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import { createCounters } from '../core/counters.js';
import type { ErrorCode } from '../core/errors.js';
import { integerTunable } from '../core/sysctl.js';
import { pseudoHeaderSum, verifyTransportChecksum } from '../ip/checksum.js';
import {
  type Arrival,
  type DeliveryFailure,
  Envelope,
  HOST_ONLY,
  type NetworkLayer,
  type Transport,
} from '../ip/network-layer.js';
import { IP_HEADER_BYTES, IP_MAX_PACKET, IPPROTO_UDP } from '../ip/protocols.js';
import {
  type Address,
  anyAddress,
  familyOf,
  isIpv6,
  isMulticast,
  isUnicast,
  isUnspecified,
  LIMITED_BROADCAST,
  withoutZone,
} from '../net/address.js';
import { type Ifnet, receivedOn } from '../net/ifnet.js';
import { isBoundTo, pickEphemeralPort, PortTable } from '../socket/ports.js';
import { prependSender, UdpEndpoint } from './endpoint.js';

const RECEIVE_SPACE = integerTunable('net.inet.udp.recvspace', {
  default: 1024 * 1024,
  min: 256,
  max: 2 ** 30,
  description: "Memory for a new socket's unread datagrams",
});

export const UDP_HEADER_BYTES = 8;
export const UDP_LENGTH_OFFSET = 4;
export const UDP_CHECKSUM_OFFSET = 6;
/** Room for the headers of UDP, IP, Ethernet and a driver. */
const HEADROOM = 76;

export const UDP_COUNTERS = {
  received: 'datagrams received',
  delivered: 'datagrams queued on a socket',
  sent: 'datagrams sent',
  withoutChecksum: 'datagrams received without a checksum',
  checksumsInSoftware: 'received checksums verified in software',
  checksumsOffloaded: 'received checksums verified by the interface',
  dropBadLength: 'datagrams with a wrong length',
  dropBadChecksum: 'datagrams with a bad checksum',
  dropNoSocket: 'datagrams for a closed port',
  dropBufferFull: "datagrams dropped because their socket's buffer was full",
  dropNoMemory: 'datagrams lost for lack of mbufs',
} as const;

export class Udp implements Transport {
  readonly counters = createCounters(UDP_COUNTERS);
  readonly endpoints = new PortTable<UdpEndpoint>();
  /** Gets what no socket is bound for, in a stack that stands in for other hosts. */
  defaultEndpoint: UdpEndpoint | null = null;
  private readonly envelope = new Envelope(IPPROTO_UDP);

  constructor(
    readonly core: Core,
    readonly network: NetworkLayer,
  ) {
    network.register(IPPROTO_UDP, this);
  }

  open(wakeup: UdpEndpoint['wakeup'], reuseAddress: boolean): UdpEndpoint {
    return new UdpEndpoint(wakeup, reuseAddress, this.core.sysctl.read(RECEIVE_SPACE));
  }

  /** It may be bound to a broadcast address or a group, to hear only those. */
  bind(endpoint: UdpEndpoint, wantedAddress: Address, wantedPort: number): ErrorCode | null {
    const { network, endpoints } = this;
    const address = isMulticast(wantedAddress) ? withoutZone(wantedAddress) : network.withDefaultZone(wantedAddress);
    if (!network.speaks(familyOf(address))) return 'EAFNOSUPPORT';
    if (this.isOneHost(address) && !network.isLocal(address)) return 'EADDRNOTAVAIL';
    const port = wantedPort || pickEphemeralPort(this.core, (candidate) => endpoints.at(candidate).length === 0);
    const rivals = endpoints.rivals({ localAddress: address, localPort: port, ipv6Only: endpoint.ipv6Only });
    if (port === 0 || !rivals.every((other) => other.reuseAddress && endpoint.reuseAddress)) return 'EADDRINUSE';
    endpoint.localAddress = address;
    endpoint.localPort = port;
    endpoints.add(endpoint);
    return null;
  }

  connect(endpoint: UdpEndpoint, wantedAddress: Address, port: number): ErrorCode | null {
    const address = this.network.withDefaultZone(wantedAddress);
    if (isUnspecified(this.sourceFor(endpoint, address))) return 'ENETUNREACH';
    if (this.network.isBroadcast(address) && !endpoint.allowBroadcast) return 'EACCES';
    endpoint.remoteAddress = address;
    endpoint.remotePort = port;
    return null;
  }

  close(endpoint: UdpEndpoint): void {
    this.endpoints.remove(endpoint);
    for (const membership of endpoint.memberships) this.network.leave(membership);
    endpoint.memberships = [];
    endpoint.discardQueue();
  }

  /** The address that a datagram to `destination` would come from; unspecified if there is no route. */
  sourceFor(endpoint: UdpEndpoint, destination: Address): Address {
    const { network } = this;
    const { localAddress } = endpoint;
    const path = canReach(endpoint, destination)
      ? network.path(destination, localAddress, linkFor(endpoint, destination))
      : null;
    if (path !== null && !this.isOneHost(localAddress)) return path.source;
    // The address may have gone with its interface.
    return path !== null && network.isLocal(localAddress) ? localAddress : anyAddress(familyOf(destination));
  }

  send(endpoint: UdpEndpoint, data: Uint8Array, wantedAddress: Address, port: number): ErrorCode | null {
    const { envelope, network } = this;
    const address = network.withDefaultZone(wantedAddress);
    const length = UDP_HEADER_BYTES + data.length;
    if (length + (isIpv6(address) ? 0 : IP_HEADER_BYTES) > IP_MAX_PACKET) return 'EMSGSIZE';
    if (!canReach(endpoint, address)) return 'ENETUNREACH';
    envelope.source = endpoint.fixedSource ?? this.sourceFor(endpoint, address);
    envelope.destination = address;
    envelope.ifp = linkFor(endpoint, address);
    envelope.ttl = isMulticast(address) ? endpoint.multicastTtl || HOST_ONLY : endpoint.ttl;
    envelope.allowBroadcast = endpoint.allowBroadcast;
    envelope.loopBack = endpoint.multicastLoopback;

    return this.output(m_devget(data, data.length, HEADROOM, null), envelope, endpoint.localPort, port);
  }

  /** `payload` is null if it could not be allocated. */
  output(payload: Mbuf | null, envelope: Envelope, sourcePort: number, port: number): ErrorCode | null {
    const m = payload === null ? null : M_PREPEND(payload, UDP_HEADER_BYTES, M_NOWAIT);
    if (m === null) {
      this.counters.dropNoMemory++;
      return 'ENOBUFS';
    }
    const { view } = m.m_region;
    const length = m.m_pkthdr.len;
    view.setUint16(m.m_data, sourcePort);
    view.setUint16(m.m_data + 2, port);
    view.setUint16(m.m_data + UDP_LENGTH_OFFSET, length);
    view.setUint16(m.m_data + UDP_CHECKSUM_OFFSET, pseudoHeaderSum(envelope, length));
    m.m_pkthdr.csum_flags = CSUM_UDP;
    m.m_pkthdr.csum_data = UDP_CHECKSUM_OFFSET;
    const error = this.network.output(m, envelope);
    if (error === null) this.counters.sent++;
    return error;
  }

  input(m: Mbuf, arrival: Arrival): void {
    this.counters.received++;
    const { view } = m.m_region;
    const at = m.m_data + arrival.headerLength;
    const length = arrival.payloadLength < UDP_HEADER_BYTES ? 0 : view.getUint16(at + UDP_LENGTH_OFFSET);
    if (length < UDP_HEADER_BYTES || length > arrival.payloadLength) {
      this.counters.dropBadLength++;
      m_freem(m);
      return;
    }
    const hasChecksum = view.getUint16(at + UDP_CHECKSUM_OFFSET) !== 0;
    // RFC 8200 §8.1: over IPv6 it is not optional.
    const unchecked = isIpv6(arrival.source) ? 'dropBadChecksum' : 'withoutChecksum';
    const verdict = hasChecksum ? verifyTransportChecksum(m, arrival, length) : unchecked;
    this.counters[verdict]++;
    if (verdict === 'dropBadChecksum') m_freem(m);
    else this.demultiplex(m, arrival, length, view.getUint16(at), view.getUint16(at + 2));
  }

  /** Only a connected socket can tell which of its datagrams an error is about. As on Linux, it is spared passing ones. */
  onFailure({ source, destination, quoted, code, transient, mtu }: DeliveryFailure): void {
    const endpoint = this.closestMatch(source, quoted.getUint16(0), destination, quoted.getUint16(2), null);
    if (endpoint !== null && code === 'EMSGSIZE') this.network.lowerPathMtu(destination, mtu);
    if (endpoint === null || endpoint.remotePort === 0 || transient) return;
    endpoint.error = code;
    endpoint.wakeup.schedule();
  }

  private isOneHost(address: Address): boolean {
    return isUnicast(address) && !this.network.isBroadcast(address);
  }

  private demultiplex(m: Mbuf, arrival: Arrival, length: number, sourcePort: number, port: number): void {
    const { source, destination } = arrival;
    const ifp = receivedOn(m);
    const closest = this.closestMatch(destination, port, source, sourcePort, ifp) ?? this.defaultEndpoint;
    if (closest === null) {
      this.counters.dropNoSocket++;
      this.network.rejectPort(m, arrival);
      return;
    }
    if (length < arrival.payloadLength) m_adj(m, length - arrival.payloadLength);
    m_adj(m, arrival.headerLength + UDP_HEADER_BYTES);
    if (closest.divert !== null) {
      this.counters.delivered++;
      closest.divert(m, source, sourcePort, destination, port);
      return;
    }
    if (m.m_flags & (M_BCAST | M_MCAST)) {
      for (const other of this.endpoints.at(port)) {
        if (other === closest || other.match(destination, source, sourcePort, ifp) === 0) continue;
        this.deliver(other, m_copypacket(m, M_NOWAIT), source, sourcePort);
      }
    }
    this.deliver(closest, m, source, sourcePort);
  }

  /** Among equals the newest wins, as on Linux. */
  private closestMatch(
    local: Address,
    localPort: number,
    remote: Address,
    remotePort: number,
    ifp: Ifnet | null,
  ): UdpEndpoint | null {
    let closest = null;
    let best = 1;
    for (const endpoint of this.endpoints.at(localPort)) {
      const score = endpoint.match(local, remote, remotePort, ifp);
      if (score < best) continue;
      best = score;
      closest = endpoint;
    }
    return closest;
  }

  private deliver(endpoint: UdpEndpoint, data: Mbuf | null, source: Address, sourcePort: number): void {
    const m = data === null ? null : prependSender(data, source, sourcePort);
    if (m === null) {
      this.counters.dropNoMemory++;
    } else if (endpoint.enqueue(m)) {
      this.counters.delivered++;
    } else {
      this.counters.dropBufferFull++;
      m_freem(m);
    }
  }
}

/** A socket that is bound to :: reaches both families, and any other its own. */
function canReach(endpoint: UdpEndpoint, destination: Address): boolean {
  const { localAddress } = endpoint;
  return isIpv6(localAddress) === isIpv6(destination) || isBoundTo(endpoint, destination);
}

/** The interface that the socket has chosen for a datagram to many. A group's zone overrides it. */
function linkFor({ boundInterface, multicastInterface }: UdpEndpoint, destination: Address): Ifnet | null {
  if (destination === LIMITED_BROADCAST) return boundInterface;
  if (!isMulticast(destination) || destination !== withoutZone(destination)) return null;
  return multicastInterface ?? boundInterface;
}
