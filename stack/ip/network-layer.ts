// All that TCP and UDP know of IP, whichever version it is.
import type { Mbuf } from '../../mbuf/internal.js';
import type { ErrorCode } from '../core/errors.js';
import { type Address, ANY_ADDRESS, type Family, isIpv6 } from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import { IP_HEADER_BYTES, IPV6_HEADER_BYTES } from './protocols.js';

/** How to send one packet. A transport keeps one, and fills it in for each. */
export class Envelope {
  source: Address = ANY_ADDRESS;
  destination: Address = ANY_ADDRESS;
  tos = 0;
  /** 0 for the default, which is 1 to a group. HOST_ONLY keeps a packet to a group off the wire. */
  ttl = 0;
  dontFragment = false;
  allowBroadcast = false;
  /** Sends it on this link, whatever the routes say. Only then may the source be unspecified. */
  ifp: Ifnet | null = null;
  /** Our own members of a group get a copy. */
  loopBack = false;
  /** Asks routers to look at it (RFC 2113, RFC 2711). */
  routerAlert = false;

  constructor(readonly protocol: number) {}
}

export const HOST_ONLY = -1;

export interface Path {
  /** The address to send from, unless the socket is bound to one. Unspecified if we have none that would do. */
  readonly source: Address;
  readonly mtu: number;
  /** The MTU of the first hop, which bounds what we can receive. */
  readonly linkMtu: number;
  /** Whether the interface takes CSUM_TSO. */
  readonly segmentationOffload: boolean;
  readonly ifp: Ifnet;
  /** What we sent has arrived, so the first hop need not be probed (RFC 4861 §7.3.1). */
  confirm(): void;
  /** What we sent has gone unanswered. */
  doubt(): void;
}

/** What IP says of the packet that it is delivering. Valid only during the call. */
export interface Arrival {
  readonly source: Address;
  readonly destination: Address;
  readonly tos: number;
  readonly ttl: number;
  readonly protocol: number;
  /** The network's headers are still on the packet, and this long. */
  readonly headerLength: number;
  readonly payloadLength: number;
}

/** News that a packet of ours did not arrive, from ICMP or from our own link layer. */
export interface DeliveryFailure {
  readonly code: ErrorCode;
  /** A router's news that may be over by the next packet (RFC 1122 §3.2.2.1). */
  readonly transient: boolean;
  /** With EMSGSIZE: the MTU to try. */
  readonly mtu: number;
  readonly source: Address;
  readonly destination: Address;
  /** The first 8 bytes of the packet's transport header. */
  readonly quoted: DataView;
}

export interface Transport {
  /** M_BCAST or M_MCAST marks a packet that is not for us alone. */
  input(m: Mbuf, arrival: Arrival): void;
  onFailure(failure: DeliveryFailure): void;
}

/** A wish to receive a group on an interface: from one source, or from any if that is null (RFC 3376 §2). */
export interface Membership {
  readonly ifp: Ifnet;
  readonly group: Address;
  readonly source: Address | null;
}

export interface NetworkLayer {
  /** Changes whenever a Path that was given out may have. */
  readonly pathVersion: number;
  readonly interfaces: readonly Ifnet[];
  register(protocol: number, transport: Transport): void;
  speaks(family: Family): boolean;
  isLocal(address: Address): boolean;
  /** It is ours, or we stand in for its owner. */
  answersFor(address: Address): boolean;
  isBroadcast(address: Address): boolean;
  /** The interface that has this address of ours. */
  interfaceOf(address: Address): Ifnet | null;
  /** A link-local address that names no zone gets the only one that it can be meant in. */
  withDefaultZone(address: Address): Address;
  /** `ifp` is as an Envelope's. */
  path(destination: Address, source: Address, ifp?: Ifnet | null): Path | null;
  lowerPathMtu(destination: Address, mtu: number): void;
  /** The packet's csum_flags are CSUM_TCP, CSUM_UDP and CSUM_TSO for either version. */
  output(m: Mbuf, envelope: Envelope): ErrorCode | null;
  /** Frees a packet that no socket wants, and tells its sender. */
  rejectPort(m: Mbuf, arrival: Arrival): void;
  join(membership: Membership): ErrorCode | null;
  leave(membership: Membership): void;
}

/** The IP header of a transport's packets to this address. */
export function headerBytesTo(destination: Address): number {
  return isIpv6(destination) ? IPV6_HEADER_BYTES : IP_HEADER_BYTES;
}
