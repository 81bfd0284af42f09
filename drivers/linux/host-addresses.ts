// The addresses of the kernel's interfaces, and its routes to others.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Address,
  addressBytes,
  broadcastOf,
  isIpv6,
  isLinkLocal,
  LIMITED_BROADCAST,
  type Prefix,
  writeAddress,
} from '../../stack/net/address.js';
import { formatPrefix } from '../../stack/net/address-text.js';
import { readIpv6 } from '../../stack/net/ipv6-address.js';
import type { Libc } from './libc.js';
import { ask, attribute, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, readAttributes } from './netlink.js';

const [AF_INET, AF_INET6] = [2, 10];
const [RTM_NEWADDR, RTM_DELADDR, RTM_GETADDR, RTM_NEWROUTE, RTM_GETROUTE] = [20, 21, 22, 24, 26];

/** struct ifaddrmsg */
const [IFA_PREFIXLEN, IFA_INDEX, IFADDR_BYTES] = [1, 4, 8];
const [IFA_ADDRESS, IFA_LOCAL, IFA_BROADCAST] = [1, 2, 4];
const IFA_F_NODAD = 0x02;

/** struct rtmsg */
const [RTM_TABLE, RTM_TYPE, RTMSG_BYTES] = [4, 7, 12];
const [RTA_DST, RTA_OIF, RTA_GATEWAY] = [1, 4, 5];
const [RT_TABLE_MAIN, RTPROT_BOOT, RT_SCOPE_UNIVERSE] = [254, 3, 0];
const [RTN_UNICAST, RTN_LOCAL] = [1, 2];
/** For no route, and for those of the types unreachable, prohibit and blackhole. */
const NO_ROUTE = ['ENETUNREACH', 'EHOSTUNREACH', 'EACCES', 'EINVAL', 'EOPNOTSUPP', 'ENOTSUP'];

const MOST_SETTLING_MS = 2000;

const familyCode = (address: Address): number => (isIpv6(address) ? AF_INET6 : AF_INET);

function addressAttribute(type: number, address: Address): Buffer {
  const bytes = new Uint8Array(addressBytes(address));
  writeAddress(new DataView(bytes.buffer), 0, address);
  return attribute(type, bytes);
}

/** The primary one of each family comes first. */
export function readAddresses(libc: Libc, index: number): Prefix[] {
  return ask(libc, RTM_GETADDR, NLM_F_DUMP, Buffer.alloc(IFADDR_BYTES)).flatMap((body) => {
    const attributes = readAttributes(body.subarray(IFADDR_BYTES));
    const bytes = attributes.get(IFA_LOCAL) ?? attributes.get(IFA_ADDRESS);
    if (body.readInt32LE(IFA_INDEX) !== index || bytes === undefined) return [];
    if (body[0] !== AF_INET && body[0] !== AF_INET6) return [];
    const view = new DataView(bytes.buffer, bytes.byteOffset);
    return {
      address: body[0] === AF_INET ? view.getInt32(0) : readIpv6(view, 0, ''),
      length: body.readUInt8(IFA_PREFIXLEN),
    };
  });
}

function addressRequest(index: number, { address, length }: Prefix): Buffer {
  const header = Buffer.from([familyCode(address), length, isIpv6(address) ? IFA_F_NODAD : 0, 0, 0, 0, 0, 0]);
  header.writeInt32LE(index, IFA_INDEX);
  return Buffer.concat([header, addressAttribute(IFA_LOCAL, address)]);
}

/** An IPv6 address skips the second or two of duplicate detection. */
export function addAddress(libc: Libc, index: number, prefix: Prefix): void {
  const broadcast = broadcastOf(prefix);
  const rest = broadcast === LIMITED_BROADCAST ? [] : [addressAttribute(IFA_BROADCAST, broadcast)];
  ask(libc, RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, addressRequest(index, prefix), ...rest);
}

export function removeAddress(libc: Libc, index: number, prefix: Prefix): void {
  ask(libc, RTM_DELADDR, 0, addressRequest(index, prefix));
}

export function addDefaultRoute(libc: Libc, index: number, gateway: Address): void {
  const header = Buffer.alloc(RTMSG_BYTES);
  header[0] = familyCode(gateway);
  header.set([RT_TABLE_MAIN, RTPROT_BOOT, RT_SCOPE_UNIVERSE, RTN_UNICAST], RTM_TABLE);
  const link = attribute(RTA_OIF, new Uint8Array(Int32Array.of(index).buffer));
  ask(libc, RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL, header, addressAttribute(RTA_GATEWAY, gateway), link);
}

export function includesPrefix(prefixes: readonly Prefix[], prefix: Prefix): boolean {
  return prefixes.map(formatPrefix).includes(formatPrefix(prefix));
}

/** The index of the interface by which the kernel sends to an address; `local` for one of its own; null without a route. */
export function routeTo(libc: Libc, address: Address): number | 'local' | null {
  const header = Buffer.alloc(RTMSG_BYTES);
  header.set([familyCode(address), 8 * addressBytes(address)]);
  try {
    const [route = header] = ask(libc, RTM_GETROUTE, 0, header, addressAttribute(RTA_DST, address));
    if (route[RTM_TYPE] === RTN_LOCAL) return 'local';
    return readAttributes(route.subarray(RTMSG_BYTES)).get(RTA_OIF)?.readInt32LE() ?? null;
  } catch (error) {
    if (NO_ROUTE.includes((error as NodeJS.ErrnoException).code ?? '')) return null;
    throw error;
  }
}

/** The kernel takes up a new IPv6 address a moment after it has agreed to it. */
export async function untilUsable(libc: Libc, prefixes: readonly Prefix[]): Promise<void> {
  const deadline = performance.now() + MOST_SETTLING_MS;
  const isPending = ({ address }: Prefix): boolean =>
    isIpv6(address) && !isLinkLocal(address) && routeTo(libc, address) !== 'local';
  while (prefixes.some(isPending) && performance.now() < deadline) await sleep(2);
}
