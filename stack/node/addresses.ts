// Addresses as a socket names them. An IPv6 socket calls an IPv4 host ::ffff:a.b.c.d, which the protocols never do.
import type { AddressInfo, BlockList } from 'node:net';
import { formatAddress, formatWithoutZone, readAddress } from '../net/address-text.js';
import {
  type Address,
  type Family,
  familyOf,
  fromMapped,
  isIpv6,
  isMapped,
  isUnspecified,
  toMapped,
} from '../net/address.js';
import { IPV6_LOOPBACK } from '../net/ipv6-address.js';

export type End = Partial<AddressInfo>;

const IPV4_LOOPBACK = 0x7f000001;

/** Null unless the text is an address of the socket's family. A mapped one is not for a socket with `ipv6Only`. */
export function readEnd(text: string, family: Family, ipv6Only = false): Address | null {
  const address = readAddress(text);
  if (address === null || familyOf(address) !== family || (ipv6Only && isMapped(address))) return null;
  return fromMapped(address);
}

/** As on Linux, 0.0.0.0 and :: lead to this host. */
export function readDestination(text: string, family: Family): Address | null {
  const address = readEnd(text, family);
  if (address === null || !isUnspecified(address)) return address;
  return isIpv6(address) ? IPV6_LOOPBACK : IPV4_LOOPBACK;
}

/** A handle's getsockname and getpeername fill in their argument, and return 0 for success. */
export function describeEnd(out: End, address: Address, port: number, family: Family): number {
  const shown = family === 6 ? toMapped(address) : address;
  out.address = formatAddress(shown);
  out.family = isIpv6(shown) ? 'IPv6' : 'IPv4';
  out.port = port;
  return 0;
}

export function isBlocked(list: BlockList | undefined, address: Address): boolean {
  return list?.check(formatWithoutZone(address), isIpv6(address) ? 'ipv6' : 'ipv4') === true;
}
