// The router advert (RFC 4861 §4.2, §4.6), with its name servers and search list (RFC 8106 §5).
import { viewOf } from '../../ip/icmp.js';
import { isUnicast, networkOf, type Prefix } from '../../net/address.js';
import { bytesOf, IPV6_ADDRESS_BYTES, type Ipv6Address, readIpv6 } from '../../net/ipv6-address.js';
import { type Option, writeOption } from './messages.js';

const PREFIX_INFORMATION = 3;
const MTU = 5;
const NAME_SERVERS = 25;
const SEARCH_LIST = 31;

const ON_LINK = 0x80;
const AUTONOMOUS = 0x40;
const FOR_EVER = 0xffff_ffff;
// In an option's data.
const PREFIX_OFFSET = 14;
const LIST_OFFSET = 6;

export interface AdvertisedPrefix extends Prefix<Ipv6Address> {
  readonly onLink: boolean;
  readonly autonomous: boolean;
  readonly validMs: number;
  readonly preferredMs: number;
}

export interface Lasting<T> {
  readonly value: T;
  readonly lifetimeMs: number;
}

/** A lifetime may be Infinity. The other numbers are 0 where the router does not say. */
export interface RouterAdvert {
  readonly lifetimeMs: number;
  readonly hopLimit: number;
  readonly reachableMs: number;
  readonly retryMs: number;
  readonly mtu: number;
  readonly prefixes: readonly AdvertisedPrefix[];
  readonly nameServers: readonly Lasting<Ipv6Address>[];
  readonly search: readonly Lasting<string>[];
}

/** A malformed option is passed over. */
export function readRouterAdvert(rest: number, body: DataView, options: Option[], zone: string): RouterAdvert {
  const all = (wanted: number): Buffer[] => options.filter(({ type }) => type === wanted).map(({ data }) => data);
  return {
    lifetimeMs: (rest & 0xffff) * 1000,
    hopLimit: rest >>> 24,
    reachableMs: body.getUint32(0),
    retryMs: body.getUint32(4),
    mtu: all(MTU)[0]?.readUint32BE(2) ?? 0,
    prefixes: all(PREFIX_INFORMATION).flatMap(readPrefix),
    nameServers: all(NAME_SERVERS).flatMap((data) => lasting(data, readServers(data.subarray(LIST_OFFSET), zone))),
    search: all(SEARCH_LIST).flatMap((data) => lasting(data, readNames(data.subarray(LIST_OFFSET)))),
  };
}

function readLifetime(data: Buffer, at: number): number {
  const seconds = data.readUint32BE(at);
  return seconds === FOR_EVER ? Infinity : seconds * 1000;
}

function lasting<T>(data: Buffer, values: T[]): Lasting<T>[] {
  return values.map((value) => ({ value, lifetimeMs: readLifetime(data, 2) }));
}

function readPrefix(data: Buffer): AdvertisedPrefix[] {
  const [length = 0, flags = 0] = data;
  if (data.length < PREFIX_OFFSET + IPV6_ADDRESS_BYTES || length > 128) return [];
  const address = networkOf({ address: readIpv6(viewOf(data), PREFIX_OFFSET, ''), length }) as Ipv6Address;
  const lifetimes = { validMs: readLifetime(data, 2), preferredMs: readLifetime(data, 6) };
  return [{ address, length, onLink: (flags & ON_LINK) !== 0, autonomous: (flags & AUTONOMOUS) !== 0, ...lifetimes }];
}

function readServers(list: Buffer, zone: string): Ipv6Address[] {
  if (list.length % IPV6_ADDRESS_BYTES !== 0) return [];
  const read = (_: unknown, index: number): Ipv6Address => readIpv6(viewOf(list), index * IPV6_ADDRESS_BYTES, zone);
  return Array.from({ length: list.length / IPV6_ADDRESS_BYTES }, read).filter(isUnicast);
}

/** Names as DNS writes them, uncompressed, and then zeros. None if one is malformed. */
function readNames(list: Buffer): string[] {
  const names = [];
  let labels: string[] = [];
  for (let at = 0; at < list.length; at += 1 + list.readUint8(at)) {
    const label = list.toString('latin1', at + 1, at + 1 + list.readUint8(at));
    if (!/^[\w-]{0,63}$/.test(label)) return [];
    if (label !== '') labels.push(label);
    else if (labels.length > 0) names.push(labels.join('.'));
    if (label === '') labels = [];
  }
  return labels.length > 0 || names.some((name) => name.length > 253) ? [] : names;
}

/** What the gateway tells its guests. */
export type OwnAdvert = Pick<RouterAdvert, 'lifetimeMs' | 'mtu' | 'prefixes' | 'nameServers'>;

export function writeRouterAdvert({ lifetimeMs, mtu, prefixes, nameServers }: OwnAdvert): {
  rest: number;
  body: Buffer;
} {
  const seconds = (ms: number): Buffer => word(Math.min(ms / 1000, FOR_EVER));
  const reserved = Buffer.alloc(2);
  const option = (type: number, ...parts: Buffer[]): Buffer => writeOption({ type, data: Buffer.concat(parts) });
  const options = [
    ...(mtu > 0 ? [option(MTU, reserved, word(mtu))] : []),
    ...prefixes.map(({ address, length, onLink, autonomous, validMs, preferredMs }) => {
      const first = Buffer.of(length, (onLink ? ON_LINK : 0) | (autonomous ? AUTONOMOUS : 0));
      return option(PREFIX_INFORMATION, first, seconds(validMs), seconds(preferredMs), word(0), bytesOf(address));
    }),
    ...nameServers.map((server) => option(NAME_SERVERS, reserved, seconds(server.lifetimeMs), bytesOf(server.value))),
  ];
  return { rest: Math.min(lifetimeMs / 1000, 0xffff), body: Buffer.concat([word(0), word(0), ...options]) };
}

function word(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUint32BE(value);
  return bytes;
}
