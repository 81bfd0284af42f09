// Extension headers (RFC 8200 §4), with limits on what a chain of them may cost (RFC 8883).
import { IP_MAX_PACKET, IPPROTO_ICMPV6, IPPROTO_TCP, IPPROTO_UDP, IPV6_HEADER_BYTES } from '../ip/protocols.js';
import { IPV6_LENGTH_OFFSET, Ipv6Header } from './header.js';

export const HOP_BY_HOP = 0;
const ROUTING = 43;
export const FRAGMENT = 44;
export const NO_NEXT_HEADER = 59;
const DESTINATION_OPTIONS = 60;

/** The unit of their lengths, and the length of those that we send. */
export const EXTENSION_BYTES = 8;
export const LONGEST_CHAIN = IPV6_HEADER_BYTES + 1024;
const MOST_HEADERS = 8;
/** In one header, not counting padding. */
const MOST_OPTIONS = 8;

const PAD_1 = 0;
const PAD_N = 1;
const ROUTER_ALERT = 5;

// The codes of a Parameter Problem.
const WRONG_FIELD = 0;
export const UNKNOWN_NEXT_HEADER = 1;
const UNKNOWN_OPTION = 2;
const INCOMPLETE_CHAIN = 3;
const CHAIN_TOO_LONG = 7;
const TOO_MANY_HEADERS = 8;
const TOO_MANY_OPTIONS = 9;

const SHORTEST_HEADERS = new Map([
  [IPPROTO_TCP, 20],
  [IPPROTO_UDP, 8],
  [IPPROTO_ICMPV6, 8],
  [NO_NEXT_HEADER, 0],
]);

/** Why a packet is dropped, and what its sender is told, if anything. */
export interface Problem {
  readonly counter: 'dropTooShort' | 'dropBadOptions' | 'dropSourceRoute' | 'dropBadFragment' | 'dropBadChain';
  readonly report?: { readonly code: number; readonly pointer: number; readonly alsoToMany: boolean };
}

function problem(counter: Problem['counter'], code: number, pointer: number, alsoToMany = false): Problem {
  return { counter, report: { code, pointer, alsoToMany } };
}

export function isExtension(protocol: number): boolean {
  return protocol === HOP_BY_HOP || protocol === ROUTING || protocol === FRAGMENT || protocol === DESTINATION_OPTIONS;
}

/** Acts on the headers in order, and moves `header` past them: to the transport, or to a fragment's data. */
export function processExtensions(packet: DataView, header: Ipv6Header): Problem | null {
  for (let count = 1; isExtension(header.protocol) && !header.isFragment; count++) {
    const { protocol, protocolOffset, headerLength: start } = header;
    const end = endOfNext(packet, header);
    const isMisplaced =
      protocol === HOP_BY_HOP ? count > 1 || header.fragmented : protocol === FRAGMENT && header.fragmented;
    if (isMisplaced) return problem('dropBadChain', UNKNOWN_NEXT_HEADER, protocolOffset);
    if (end > header.totalLength) return { counter: 'dropTooShort' };
    if (end > LONGEST_CHAIN) return problem('dropBadChain', CHAIN_TOO_LONG, LONGEST_CHAIN);
    if (count > MOST_HEADERS) return problem('dropBadChain', TOO_MANY_HEADERS, start);
    pass(packet, header, end);
    const check = protocol === ROUTING ? checkRoute : protocol === FRAGMENT ? checkFragment : checkOptions;
    const found = check(packet, header, start);
    if (found !== null) return found;
  }
  return null;
}

/** Moves `header` past the headers without acting on them. False if they are cut short. */
export function skipExtensions(packet: DataView, header: Ipv6Header): boolean {
  while (isExtension(header.protocol) && header.fragmentOffset === 0) {
    const end = endOfNext(packet, header);
    if (end > packet.byteLength) return false;
    pass(packet, header, end);
  }
  return true;
}

function endOfNext(packet: DataView, { protocol, headerLength }: Ipv6Header): number {
  const hasLength = protocol !== FRAGMENT && headerLength + 2 <= packet.byteLength;
  return headerLength + EXTENSION_BYTES * (1 + (hasLength ? packet.getUint8(headerLength + 1) : 0));
}

function pass(packet: DataView, header: Ipv6Header, end: number): void {
  const start = header.headerLength;
  if (header.protocol === FRAGMENT) {
    header.fragmented = true;
    header.fragmentOffset = packet.getUint16(start + 2) & ~7;
    header.moreFragments = (packet.getUint16(start + 2) & 1) === 1;
    header.fragmentKey = packet.getInt32(start + 4);
  }
  header.protocol = packet.getUint8(start);
  header.protocolOffset = start;
  header.headerLength = end;
}

/** §4.2: the top two bits of an unknown option say whether it may be skipped, and whether the sender is told. */
function checkOptions(packet: DataView, header: Ipv6Header, start: number): Problem | null {
  const end = header.headerLength;
  for (let at = start + 2, count = 0; at < end;) {
    const type = packet.getUint8(at);
    const action = type >> 6;
    const length = type === PAD_1 ? 1 : 2 + (at + 1 < end ? packet.getUint8(at + 1) : 0);
    if (at + length > end || action === 1) return { counter: 'dropBadOptions' };
    if (action > 1) return problem('dropBadOptions', UNKNOWN_OPTION, at, action === 2);
    if (type > PAD_N && ++count > MOST_OPTIONS) return problem('dropBadChain', TOO_MANY_OPTIONS, at);
    if (type === ROUTER_ALERT) header.routerAlert = true;
    at += length;
  }
  return null;
}

/** §4.4: we know no type of routing header, so one must have no segments left. */
function checkRoute(packet: DataView, _header: Ipv6Header, start: number): Problem | null {
  return packet.getUint8(start + 3) === 0 ? null : problem('dropSourceRoute', WRONG_FIELD, start + 2);
}

/** §4.5. A fragment that is the whole packet is no concern of reassembly (RFC 6946). */
function checkFragment(packet: DataView, header: Ipv6Header, start: number): Problem | null {
  const { moreFragments, fragmentOffset, payloadLength } = header;
  if (moreFragments && payloadLength % 8 !== 0) return problem('dropBadFragment', WRONG_FIELD, IPV6_LENGTH_OFFSET);
  if (start - IPV6_HEADER_BYTES + fragmentOffset + payloadLength > IP_MAX_PACKET) {
    return problem('dropBadFragment', WRONG_FIELD, start + 2);
  }
  const isFirst = moreFragments && fragmentOffset === 0;
  return isFirst && !hasWholeChain(packet, header) ? problem('dropBadFragment', INCOMPLETE_CHAIN, 0) : null;
}

/** RFC 7112: so that a firewall can judge a packet by its first fragment. */
function hasWholeChain(packet: DataView, { protocol, headerLength, totalLength }: Ipv6Header): boolean {
  const rest = Object.assign(new Ipv6Header(), { protocol, headerLength });
  return skipExtensions(packet, rest) && rest.headerLength + (SHORTEST_HEADERS.get(rest.protocol) ?? 1) <= totalLength;
}

/** A hop-by-hop header for MLD (RFC 2711). */
export function writeRouterAlert(view: DataView, at: number, nextHeader: number): void {
  view.setInt32(at, (nextHeader << 24) | (ROUTER_ALERT << 8) | 2);
  view.setInt32(at + 4, PAD_N << 8);
}

export function writeFragmentHeader(view: DataView, at: number, header: Ipv6Header): void {
  view.setInt32(at, (header.protocol << 24) | header.fragmentOffset | (header.moreFragments ? 1 : 0));
  view.setInt32(at + 4, header.fragmentKey);
}
