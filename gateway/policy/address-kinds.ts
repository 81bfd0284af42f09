// The addresses that a guest does not reach just by asking.
import type { Locality } from '../../drivers/host/host.js';
import { parsePrefix } from '../../stack/net/address-text.js';
import { type Address, contains, type Ipv4Address, isIpv6, type Prefix } from '../../stack/net/address.js';
import { groupsOf } from '../../stack/net/ipv6-address.js';

const prefixes = (...texts: string[]): Prefix[] => texts.map((text) => parsePrefix(text, 'prefix'));

/** Unspecified, loopback, multicast and broadcast. ::/96 has :: and ::1, and ::ffff:0:0/96 is IPv4 in disguise. */
const NEVER_OPEN = prefixes(
  ...['0.0.0.0/8', '127.0.0.0/8', '224.0.0.0/4', '255.255.255.255/32'],
  ...['::/96', '::ffff:0:0/96', 'ff00::/8'],
);
const LINK_LOCAL = prefixes('169.254.0.0/16', 'fe80::/10');
const PRIVATE = prefixes('10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', '100.64.0.0/10', 'fc00::/7');
/** IPv6 addresses that end in an IPv4 one, and those of 6to4, which have it after their first group. */
const ENDS_IN_IPV4 = prefixes('::ffff:0:0/96', '64:ff9b::/96');
const SIX_TO_FOUR = prefixes('2002::/16');

/** A `closed` address is closed for good. An address rule can open a `host` or `link-local` one. */
export type AddressKind = 'closed' | 'host' | 'link-local' | 'private' | 'public';

const isIn = (list: Prefix[], address: Address): boolean => list.some((prefix) => contains(prefix, address));

export function kindOf(address: Address, localityOf: (address: Address) => Locality): AddressKind {
  if (isIn(NEVER_OPEN, address)) return 'closed';
  const inner = embeddedIn(address);
  const innerKind = inner === null ? 'public' : kindOf(inner, localityOf);
  if (innerKind !== 'public' && innerKind !== 'private') return 'closed';
  const locality = localityOf(address);
  if (locality === 'broadcast' || locality === 'unknown') return 'closed';
  if (isIn(LINK_LOCAL, address)) return 'link-local';
  if (locality === 'own') return 'host';
  return isIn(PRIVATE, address) ? 'private' : innerKind;
}

/** The IPv4 address to which a translator or a tunnel would take a packet. */
export function embeddedIn(address: Address): Ipv4Address | null {
  if (!isIpv6(address)) return null;
  const start = isIn(ENDS_IN_IPV4, address) ? 6 : isIn(SIX_TO_FOUR, address) ? 1 : null;
  if (start === null) return null;
  const [high = 0, low = 0] = groupsOf(address).slice(start);
  return (high << 16) | low;
}

/** Whether a prefix that holds a `host` or `link-local` address holds no other kind. */
export function liesWithinClosed({ address, length }: Prefix): boolean {
  const isSingle = length === (isIpv6(address) ? 128 : 32);
  return isSingle || LINK_LOCAL.some((block) => length >= block.length && contains(block, address));
}
