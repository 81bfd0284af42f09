// An IPv6 address is a string: its eight groups as UTF-16 units, and then the name of its zone, if it has one. So it is
// a value, as an IPv4 address is: `===` compares it, a Map takes it as a key, and fe80::1 on two links is two addresses.
import { mix } from '../core/hash.js';

export type Ipv6Address = string & { readonly brand: 'Ipv6Address' };

export const IPV6_GROUPS = 8;
export const IPV6_ADDRESS_BYTES = 16;

export function fromGroups(groups: readonly number[], zone = ''): Ipv6Address {
  return (String.fromCharCode(...groups) + zone) as Ipv6Address;
}

export function groupsOf(address: Ipv6Address): number[] {
  return Array.from({ length: IPV6_GROUPS }, (_, index) => address.charCodeAt(index));
}

export const ANY_IPV6_ADDRESS = fromGroups([0, 0, 0, 0, 0, 0, 0, 0]);
export const IPV6_LOOPBACK = fromGroups([0, 0, 0, 0, 0, 0, 0, 1]);
export const ALL_NODES = fromGroups([0xff02, 0, 0, 0, 0, 0, 0, 1]);
export const ALL_ROUTERS = fromGroups([0xff02, 0, 0, 0, 0, 0, 0, 2]);

/** The name of the interface on which the address has its meaning (RFC 4007), or ''. */
export function zoneOf(address: Ipv6Address): string {
  return address.slice(IPV6_GROUPS);
}

export function withZone(address: Ipv6Address, zone: string): Ipv6Address {
  return (address.slice(0, IPV6_GROUPS) + zone) as Ipv6Address;
}

export function startsLinkLocal(firstGroup: number): boolean {
  return (firstGroup & 0xffc0) === 0xfe80;
}

/** One of the four 32-bit words. */
export function wordOf(address: Ipv6Address, index: number): number {
  return (address.charCodeAt(2 * index) << 16) | address.charCodeAt(2 * index + 1);
}

/** How many leading bits are equal. */
export function commonBits(a: Ipv6Address, b: Ipv6Address): number {
  for (let index = 0; index < 4; index++) {
    const difference = wordOf(a, index) ^ wordOf(b, index);
    if (difference !== 0) return 32 * index + Math.clz32(difference);
  }
  return 128;
}

export function sumOfGroups(address: Ipv6Address): number {
  let sum = 0;
  for (let index = 0; index < IPV6_GROUPS; index++) sum += address.charCodeAt(index);
  return sum;
}

export function writeIpv6(view: DataView, at: number, address: Ipv6Address): void {
  for (let index = 0; index < 4; index++) view.setInt32(at + 4 * index, wordOf(address, index));
}

export function bytesOf(address: Ipv6Address): Buffer {
  return Buffer.from(address.slice(0, IPV6_GROUPS), 'utf16le').swap16();
}

const RECENT_SLOTS = 4096;
const recentWords = new Int32Array(4 * RECENT_SLOTS);
const recentZones = new Array<string>(RECENT_SLOTS).fill('');
const recent = new Array<Ipv6Address>(RECENT_SLOTS).fill(ANY_IPV6_ADDRESS);

/** A link-local address gets `zone`. One that was read lately is not made again, so that a packet allocates nothing. */
export function readIpv6(view: DataView, at: number, zone: string): Ipv6Address {
  const a = view.getInt32(at);
  const b = view.getInt32(at + 4);
  const c = view.getInt32(at + 8);
  const d = view.getInt32(at + 12);
  const ownZone = startsLinkLocal(a >>> 16) ? zone : '';
  const slot = mix(a ^ b, c ^ d) & (RECENT_SLOTS - 1);
  const first = 4 * slot;
  const isRecent =
    recentWords[first] === a &&
    recentWords[first + 1] === b &&
    recentWords[first + 2] === c &&
    recentWords[first + 3] === d &&
    recentZones[slot] === ownZone;
  if (!isRecent) {
    recentWords.set([a, b, c, d], first);
    recentZones[slot] = ownZone;
    // fromGroups keeps the low 16 bits of each.
    recent[slot] = fromGroups([a >>> 16, a, b >>> 16, b, c >>> 16, c, d >>> 16, d], ownZone);
  }
  return recent[slot] ?? ANY_IPV6_ADDRESS;
}
