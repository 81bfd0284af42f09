// What a server's offer or acknowledgement gives (RFC 2132, RFC 3397, RFC 3442).
import {
  ANY_ADDRESS,
  type Ipv4Address,
  isLoopback,
  isUnicast,
  maskOf,
  namesSubnet,
  type Prefix,
} from '../net/address.js';
import { isHostName, readName } from '../net/domain-name.js';
import { type DhcpMessage, type DhcpOptions, Option } from './message.js';

const MOST_ROUTES = 64;
const MOST_NAME_SERVERS = 8;
const MOST_SEARCH_NAMES = 8;
/** Below what every host must take (RFC 791 §3.1), an MTU would only cripple us. */
const SMALLEST_MTU = 576;
const FOR_EVER = 0xffff_ffff;

export interface LeaseRoute extends Prefix<Ipv4Address> {
  /** Null if the destinations are neighbours. */
  readonly gateway: Ipv4Address | null;
}

/** The times count from the request, and may be Infinity. */
export interface Lease extends Prefix<Ipv4Address> {
  readonly server: Ipv4Address;
  readonly durationMs: number;
  readonly renewMs: number;
  readonly rebindMs: number;
  readonly routes: readonly LeaseRoute[];
  readonly servers: readonly Ipv4Address[];
  readonly search: readonly string[];
  readonly mtu: number | null;
}

/** Null if it is of no use. What it leaves out or garbles stays as in `before`, if that is for the same address. */
export function readLease({ yiaddr: address, options }: DhcpMessage, before: Lease | null): Lease | null {
  const known = before?.address === address ? before : undefined;
  const length = readMask(options) ?? known?.length ?? lengthByClass(address);
  const server = options.address(Option.serverId) ?? known?.server ?? ANY_ADDRESS;
  const durationMs = readTime(options, Option.leaseTime) ?? known?.durationMs ?? 0;
  if (!isHost(address) || namesSubnet({ address, length }) || !isHost(server) || durationMs === 0) return null;
  const mtu = options.uint16(Option.mtu) ?? 0;
  return {
    address,
    length,
    server,
    durationMs,
    ...readRenewalTimes(options, durationMs),
    routes: firstWithAny(MOST_ROUTES, readClasslessRoutes(options, address), readRouters(options), known?.routes),
    servers: firstWithAny(MOST_NAME_SERVERS, options.addresses(Option.nameServers).filter(isHost), known?.servers),
    search: firstWithAny(MOST_SEARCH_NAMES, readSearchList(options), readDomainName(options), known?.search),
    mtu: mtu >= SMALLEST_MTU ? mtu : (known?.mtu ?? null),
  };
}

function firstWithAny<T>(most: number, ...lists: (readonly T[] | undefined)[]): T[] {
  return lists.find((list) => list?.length)?.slice(0, most) ?? [];
}

function isHost(address: Ipv4Address): boolean {
  return isUnicast(address) && !isLoopback(address) && address >>> 24 !== 0;
}

function readMask(options: DhcpOptions): number | null {
  const mask = options.address(Option.subnetMask) ?? 0;
  const length = Math.clz32(~mask);
  return length > 0 && mask === maskOf(length) ? length : null;
}

/** RFC 791 §3.2. */
function lengthByClass(address: Ipv4Address): number {
  return Math.min(8 * (Math.clz32(~address) + 1), 24);
}

function readTime(options: DhcpOptions, code: number): number | null {
  const seconds = options.uint32(code);
  return seconds === FOR_EVER ? Infinity : seconds && seconds * 1000;
}

/** RFC 2131 §4.4.5: T1 comes before T2, and T2 before the end. One that does not gives way to its default. */
function readRenewalTimes(options: DhcpOptions, durationMs: number): Pick<Lease, 'renewMs' | 'rebindMs'> {
  const before = (limit: number, code: number): number | null => {
    const time = readTime(options, code) ?? 0;
    return time > 0 && time < limit ? time : null;
  };
  const rebindMs = before(durationMs, Option.rebindingTime) ?? 0.875 * durationMs;
  return { renewMs: before(rebindMs, Option.renewalTime) ?? (0.5 * rebindMs) / 0.875, rebindMs };
}

function readRouters(options: DhcpOptions): LeaseRoute[] {
  const routers = options.addresses(Option.router).filter(isHost);
  return routers.map((gateway) => ({ address: ANY_ADDRESS, length: 0, gateway }));
}

/** RFC 3442: each is a prefix length, the bytes that this covers, and a router. None if one is malformed. */
function readClasslessRoutes(options: DhcpOptions, own: Ipv4Address): LeaseRoute[] {
  const routes = [];
  for (let rest = options.bytes(Option.classlessRoutes) ?? Buffer.of(); rest.length > 0;) {
    const length = rest.readUInt8();
    const routerAt = 1 + Math.ceil(length / 8);
    if (length > 32 || rest.length < routerAt + 4) return [];
    const [address, router] = [rest.readInt32BE(1) & maskOf(length), rest.readInt32BE(routerAt)];
    if (router === ANY_ADDRESS || router === own) routes.push({ address, length, gateway: null });
    else if (isHost(router)) routes.push({ address, length, gateway: router });
    rest = rest.subarray(routerAt + 4);
  }
  return routes;
}

/** RFC 3397: the names before a broken one count. */
function readSearchList(options: DhcpOptions): string[] {
  const list = options.bytes(Option.domainSearch) ?? Buffer.of();
  const names = [];
  for (let next = readName(list, 0); next !== null && names.length < MOST_SEARCH_NAMES;) {
    if (isHostName(next.name)) names.push(next.name);
    next = readName(list, next.end);
  }
  return names;
}

/** Some servers put a whole search list here, with spaces. */
function readDomainName(options: DhcpOptions): string[] {
  const names = options.text(Option.domainName)?.split(' ') ?? [];
  return names.map((name) => name.replace(/\.$/, '')).filter(isHostName);
}
