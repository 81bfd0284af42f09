// Which of our addresses a packet comes from (RFC 6724 §5).
import type { InterfaceAddress } from '../ip/addresses.js';
import type { Link } from '../ip/link.js';
import { parsePrefix } from '../net/address-text.js';
import { contains, isLinkLocal, isLoopback, isMulticast } from '../net/address.js';
import { ANY_IPV6_ADDRESS, commonBits, type Ipv6Address } from '../net/ipv6-address.js';

export const INTERFACE_SCOPE = 0x1;
const LINK_SCOPE = 0x2;
const SITE_SCOPE = 0x5;
const GLOBAL_SCOPE = 0xe;

/** §2.1, longest first. An address in none of them has the label of ordinary global addresses. */
const LABELS = [
  '::1/128',
  '::ffff:0:0/96',
  '::/96',
  '2001::/32',
  '2002::/16',
  '3ffe::/16',
  'fec0::/10',
  'fc00::/7',
].map((prefix) => parsePrefix(prefix, 'label'));

function labelOf(address: Ipv6Address): number {
  return LABELS.findIndex((prefix) => contains(prefix, address));
}

/** §3.1. */
export function scopeOf(address: Ipv6Address): number {
  const first = address.charCodeAt(0);
  if (isMulticast(address)) return first & 0xf;
  if (isLinkLocal(address) || isLoopback(address)) return LINK_SCOPE;
  return (first & 0xffc0) === 0xfec0 ? SITE_SCOPE : GLOBAL_SCOPE;
}

/** Unspecified if none will do. §4: beyond the link, the wider addresses of other interfaces are candidates too. */
export function selectSource(link: Link, destination: Ipv6Address): Ipv6Address {
  const leavesLink = (address: Ipv6Address): boolean => scopeOf(address) > LINK_SCOPE;
  const links = leavesLink(destination) ? [...link.version.links.values()] : [link];
  const all = links.flatMap(({ addresses }) => addresses);
  const candidates = all.filter((own) => own.link === link || leavesLink(own.address as Ipv6Address));
  return bestOf(candidates, link, destination);
}

/** Among the link's own, as neighbour discovery needs. */
export function selectSourceOn(link: Link, destination: Ipv6Address): Ipv6Address {
  return bestOf(link.addresses, link, destination);
}

function bestOf(candidates: readonly InterfaceAddress[], link: Link, destination: Ipv6Address): Ipv6Address {
  const ranked = candidates
    .filter((own) => own.isUsable)
    .map((own) => ({ own, merits: meritsOf(own, link, destination) }));
  ranked.sort((a, b) => b.merits.map((merit, rule) => merit - (a.merits[rule] ?? 0)).find(Boolean) ?? 0);
  return (ranked[0]?.own.address ?? ANY_IPV6_ADDRESS) as Ipv6Address;
}

/** Rules 1, 2, 3, 5, 6 and 8; higher is better. We have no home or temporary addresses. */
function meritsOf(own: InterfaceAddress, link: Link, destination: Ipv6Address): number[] {
  const address = own.address as Ipv6Address;
  const scope = scopeOf(address);
  return [
    Number(address === destination),
    scope >= scopeOf(destination) ? 2 * GLOBAL_SCOPE - scope : scope,
    Number(own.state === 'preferred'),
    Number(own.link === link),
    Number(labelOf(address) === labelOf(destination)),
    Math.min(commonBits(address, destination), own.length),
  ];
}
