// Addresses as people write them. `read` gives null for what is not one; `parse` throws, and names the argument.
import { invalidValue } from '../core/errors.js';
import {
  type Address,
  type Ipv4Address,
  isIpv6,
  isLinkLocal,
  isLoopback,
  isMapped,
  isMulticast,
  isUnicast,
  namesSubnet,
  type Prefix,
  withoutZone,
} from './address.js';
import { fromGroups, groupsOf, IPV6_GROUPS, type Ipv6Address, withZone, wordOf, zoneOf } from './ipv6-address.js';

const DOT = 0x2e;
const ZERO = 0x30;

export function readAddress(text: string): Address | null {
  return readIpv4Text(text) ?? (text.includes(':') ? readIpv6Text(text) : null);
}

/** Four decimal octets without leading zeros, which some programs read as octal. */
function readIpv4Text(text: string): Ipv4Address | null {
  let address = 0;
  let dots = 0;
  let octet = -1;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === DOT && octet >= 0) {
      address = (address << 8) | octet;
      octet = -1;
      dots++;
    } else {
      if (code < ZERO || code > ZERO + 9 || octet === 0) return null;
      octet = Math.max(octet, 0) * 10 + code - ZERO;
      if (octet > 0xff) return null;
    }
  }
  return dots === 3 && octet >= 0 ? (address << 8) | octet : null;
}

/** A sender of datagrams names the same address again and again. */
let lastRead: { text: string; address: Ipv6Address } | null = null;

/** RFC 4291 §2.2, and RFC 4007 §11. A zone means nothing on an address that is the same everywhere, and is left out. */
function readIpv6Text(text: string): Ipv6Address | null {
  if (lastRead?.text === text) return lastRead.address;
  const [, digits = '', zone = ''] = /^([\da-f:.]+)(?:%([^\s%/]+))?$/i.exec(text) ?? [];
  const halves = withoutDots(digits).split('::');
  const [head = [], tail = []] = halves.map((half) => (half === '' ? [] : half.split(':')));
  const missing = IPV6_GROUPS - head.length - tail.length;
  if (halves.length > 2 || (halves.length === 2 ? missing < 1 : missing !== 0)) return null;
  const groups = [...head, ...new Array<string>(missing).fill('0'), ...tail];
  if (!groups.every((group) => /^[\da-f]{1,4}$/i.test(group))) return null;
  const address = fromGroups(groups.map((group) => parseInt(group, 16)));
  lastRead = { text, address: isLinkLocal(address) || isMulticast(address) ? withZone(address, zone) : address };
  return lastRead.address;
}

/** Writes an IPv4 address at the end as two groups. */
function withoutDots(text: string): string {
  const start = text.lastIndexOf(':') + 1;
  const word = readIpv4Text(text.slice(start));
  return word === null ? text : `${text.slice(0, start)}${(word >>> 16).toString(16)}:${(word & 0xffff).toString(16)}`;
}

export function parseAddress(text: unknown, name: string): Address {
  const address = typeof text === 'string' ? readAddress(text.trim()) : null;
  if (address === null) throw refusal(name, text, 'an IPv4 address like 10.77.0.2, or an IPv6 one like fd77::2');
  return address;
}

export function parsePrefix(text: unknown, name: string): Prefix {
  const [, written = '', length] = (typeof text === 'string' && /^\s*([^\s/]+)\s*\/\s*(\d{1,3})\s*$/.exec(text)) || [];
  const address = readAddress(written);
  if (address !== null && Number(length) <= (isIpv6(address) ? 128 : 32)) return { address, length: Number(length) };
  const isMeantAsIpv6 = typeof text === 'string' && text.includes(':');
  const [family, example] = isMeantAsIpv6 ? ['IPv6', 'fd77::2/64'] : ['IPv4', '10.77.0.2/24'];
  throw refusal(name, text, `an ${family} address with a prefix length, like ${example}`);
}

/** A prefix whose address an interface can have. */
export function parseHostPrefix(text: unknown, name: string): Prefix {
  const prefix = parsePrefix(text, name);
  const { address } = prefix;
  if (namesSubnet(prefix) || !isUnicast(address) || isLoopback(address)) {
    throw invalidValue(name, "a host's address, not a network, broadcast, multicast or loopback one", text);
  }
  return prefix;
}

/** Names a leading zero, if that is the trouble. */
export function refusal(name: string, text: unknown, expected: string): Error {
  const octets = typeof text === 'string' ? /\d+(\.\d+){3}/.exec(text)?.[0].split('.') : undefined;
  const padded = octets?.find((octet) => /^0\d/.test(octet));
  if (padded === undefined) return invalidValue(name, expected, text);
  return invalidValue(name, `written without the leading zero of ${padded}, which some programs read as octal`, text);
}

export function formatAddress(address: Address): string {
  if (isIpv6(address)) return formatIpv6(address);
  return `${address >>> 24}.${(address >>> 16) & 0xff}.${(address >>> 8) & 0xff}.${address & 0xff}`;
}

/** For where the interface is named anyway. */
export function formatWithoutZone(address: Address): string {
  return formatAddress(withoutZone(address));
}

export function formatPrefix({ address, length }: Prefix): string {
  return `${formatWithoutZone(address)}/${length}`;
}

/** A receiver of datagrams is told the same address again and again. */
let lastWritten: { address: Ipv6Address; text: string } | null = null;

function formatIpv6(address: Ipv6Address): string {
  if (lastWritten?.address !== address) {
    const digits = isMapped(address) ? `::ffff:${formatAddress(wordOf(address, 3))}` : compress(groupsOf(address));
    lastWritten = { address, text: zoneOf(address) === '' ? digits : `${digits}%${zoneOf(address)}` };
  }
  return lastWritten.text;
}

/** RFC 5952 §4.2: `::` stands for the first of the longest runs of zeros, and never for a single one. */
function compress(groups: number[]): string {
  let longest = { end: 0, length: 1 };
  let length = 0;
  groups.forEach((group, index) => {
    length = group === 0 ? length + 1 : 0;
    if (length > longest.length) longest = { end: index + 1, length };
  });
  const digits = groups.map((group) => group.toString(16));
  if (longest.end === 0) return digits.join(':');
  return `${digits.slice(0, longest.end - longest.length).join(':')}::${digits.slice(longest.end).join(':')}`;
}
