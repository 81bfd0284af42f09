// Addresses of both families as the stack holds them, and what kind each is. Their text is in address-text.ts.
import { mix } from '../core/hash.js';
import {
  ANY_IPV6_ADDRESS,
  commonBits,
  fromGroups,
  groupsOf,
  IPV6_ADDRESS_BYTES,
  IPV6_LOOPBACK,
  type Ipv6Address,
  startsLinkLocal,
  withZone,
  wordOf,
  writeIpv6,
  zoneOf,
} from './ipv6-address.js';

/** A signed 32-bit integer. */
export type Ipv4Address = number;
export type Address = Ipv4Address | Ipv6Address;
export type Family = 4 | 6;

export interface Prefix<A extends Address = Address> {
  readonly address: A;
  readonly length: number;
}

export const ANY_ADDRESS: Ipv4Address = 0;
export const LIMITED_BROADCAST: Ipv4Address = -1;

const MAPPED: Prefix<Ipv6Address> = { address: fromGroups([0, 0, 0, 0, 0, 0xffff, 0, 0]), length: 96 };

export function isIpv6(address: Address): address is Ipv6Address {
  return typeof address === 'string';
}

export function familyOf(address: Address): Family {
  return isIpv6(address) ? 6 : 4;
}

/** 0.0.0.0 or :: */
export function anyAddress(family: Family): Address {
  return family === 6 ? ANY_IPV6_ADDRESS : ANY_ADDRESS;
}

export function isUnspecified(address: Address): boolean {
  return isIpv6(address) ? address === ANY_IPV6_ADDRESS : address === ANY_ADDRESS;
}

export function isLoopback(address: Address): boolean {
  return isIpv6(address) ? address === IPV6_LOOPBACK : address >>> 24 === 127;
}

export function isMulticast(address: Address): boolean {
  return isIpv6(address) ? address.charCodeAt(0) >= 0xff00 : address >>> 28 === 0xe;
}

export function isUnicast(address: Address): boolean {
  if (isUnspecified(address) || isMulticast(address)) return false;
  return isIpv6(address) ? !isMapped(address) : address !== LIMITED_BROADCAST;
}

/** 169.254.0.0/16 or fe80::/10. */
export function isLinkLocal(address: Address): boolean {
  return isIpv6(address) ? startsLinkLocal(address.charCodeAt(0)) : address >>> 16 === 0xa9fe;
}

/** ::ffff:a.b.c.d is how an IPv6 socket names an IPv4 host (RFC 4291 §2.5.5.2). No packet has such an address. */
export function isMapped(address: Address): boolean {
  return isIpv6(address) && address.charCodeAt(0) === 0 && contains(MAPPED, address);
}

export function toMapped(address: Address): Ipv6Address {
  return isIpv6(address) ? address : fromGroups([0, 0, 0, 0, 0, 0xffff, address >>> 16, address & 0xffff]);
}

export function fromMapped(address: Address): Address {
  return isIpv6(address) && isMapped(address) ? wordOf(address, 3) : address;
}

/** An address as it is known on an interface: a link-local one has that zone. */
export function asKnownOn(interfaceName: string, address: Address): Address {
  return isIpv6(address) && isLinkLocal(address) ? withZone(address, interfaceName) : address;
}

export function withoutZone(address: Address): Address {
  return isIpv6(address) ? withZone(address, '') : address;
}

export function maskOf(length: number): number {
  return length === 0 ? 0 : -1 << (32 - length);
}

export function networkOf({ address, length }: Prefix): Address {
  if (!isIpv6(address)) return address & maskOf(length);
  const kept = (index: number): number => maskOf(Math.min(Math.max(length - 16 * index, 0), 16)) >>> 16;
  const groups = groupsOf(address).map((group, index) => group & kept(index));
  return fromGroups(groups, zoneOf(address));
}

/** IPv6, and subnets of one or two addresses (RFC 3021), have no broadcast address of their own. */
export function broadcastOf({ address, length }: Prefix): Ipv4Address {
  return !isIpv6(address) && length < 31 ? address | ~maskOf(length) : LIMITED_BROADCAST;
}

export function namesSubnet(prefix: Prefix): boolean {
  const { address, length } = prefix;
  return !isIpv6(address) && length < 31 && (address === networkOf(prefix) || address === broadcastOf(prefix));
}

/** A prefix without a zone holds the addresses of every zone. */
export function contains({ address: network, length }: Prefix, address: Address): boolean {
  if (!isIpv6(network)) return !isIpv6(address) && ((network ^ address) & maskOf(length)) === 0;
  if (!isIpv6(address) || commonBits(network, address) < length) return false;
  return zoneOf(network) === '' || zoneOf(network) === zoneOf(address);
}

export function samePrefix(a: Prefix, b: Prefix): boolean {
  return a.length === b.length && networkOf(a) === networkOf(b);
}

export function mixAddress(hash: number, address: Address): number {
  if (!isIpv6(address)) return mix(hash, address);
  return mix(mix(mix(mix(hash, wordOf(address, 0)), wordOf(address, 1)), wordOf(address, 2)), wordOf(address, 3));
}

export function addressBytes(address: Address): number {
  return isIpv6(address) ? IPV6_ADDRESS_BYTES : 4;
}

export function writeAddress(view: DataView, at: number, address: Address): void {
  if (isIpv6(address)) writeIpv6(view, at, address);
  else view.setInt32(at, address);
}
