// The arguments of dgram's multicast methods, read as libuv and Linux read them.
import type { ErrorCode } from '../core/errors.js';
import type { NetworkLayer } from '../ip/network-layer.js';
import { readAddress } from '../net/address-text.js';
import { type Address, type Family, familyOf, isIpv6, isUnspecified } from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import { zoneOf } from '../net/ipv6-address.js';
import type { Wish } from '../udp/memberships.js';

export interface MembershipTexts {
  group: unknown;
  source?: string;
  /** The interface. */
  on: unknown;
}

export function readWish(network: NetworkLayer, family: Family, texts: MembershipTexts): Wish | ErrorCode {
  const group = read(texts.group);
  const source = texts.source === undefined ? undefined : read(texts.source);
  if (group === null || source === null) return 'EINVAL';
  if (familyOf(group) > family) return 'ENOPROTOOPT';
  if (texts.on === undefined || texts.on === null) {
    return { group, source, ifp: isIpv6(group) ? interfaceNamed(network, zoneOf(group)) : null };
  }
  const ifp = readInterface(network, familyOf(group), texts.on);
  if (typeof ifp === 'string') return ifp === 'EADDRNOTAVAIL' ? 'ENODEV' : 'EINVAL';
  return { group, source, ifp };
}

/** One of an interface's addresses, or for IPv6 any address with its name as the zone. Null leaves it to the routes. */
export function readInterface(network: NetworkLayer, family: Family, text: unknown): Ifnet | null | ErrorCode {
  const address = read(text);
  if (address === null) return 'EINVAL';
  if (familyOf(address) > family) return 'ENOPROTOOPT';
  if (isIpv6(address)) return interfaceNamed(network, String(text).split('%')[1]) ?? network.interfaceOf(address);
  return isUnspecified(address) ? null : (network.interfaceOf(address) ?? 'EADDRNOTAVAIL');
}

function interfaceNamed({ interfaces }: NetworkLayer, name: string | undefined): Ifnet | null {
  return interfaces.find(({ if_xname }) => if_xname === name) ?? null;
}

function read(text: unknown): Address | null {
  return typeof text === 'string' ? readAddress(text) : null;
}
