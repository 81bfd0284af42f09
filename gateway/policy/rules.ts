// A rule as people write it, [tcp:|udp:]TARGET[:PORT[-PORT]], and what it matches.
import { domainToASCII } from 'node:url';
import { codedError } from '../../stack/core/errors.js';
import { readAddress } from '../../stack/net/address-text.js';
import {
  type Address,
  contains,
  fromMapped,
  isIpv6,
  isLoopback,
  isMapped,
  type Prefix,
  withoutZone,
} from '../../stack/net/address.js';

export interface Rule {
  readonly text: string;
  readonly protocol: 'tcp' | 'udp' | null;
  /** A name in lower case, perhaps after `*.`, or addresses. */
  readonly target: string | Prefix;
  readonly ports: readonly [first: number, last: number] | null;
}

/** Where a guest wants to go. */
export interface Destination {
  readonly protocol: 'tcp' | 'udp' | 'icmp';
  readonly address: Address;
  readonly port: number | null;
  /** Those for which the guest was given the address. */
  readonly names: readonly string[];
  /** Those that their CNAMEs led to. */
  readonly aliases: readonly string[];
}

const LONGEST_NAME = 253;

/** `place` says where the rule was found, for the error. */
export function parseRule(written: unknown, place: string): Rule {
  const refuse = (why: string): never => {
    throw codedError('ERR_INVALID_ARG_VALUE', `${place}: bad rule '${String(written)}': ${why}`, TypeError);
  };
  if (typeof written !== 'string') return refuse('it is not a string');
  const text = written.trim();
  if (text === '') return refuse('it is empty');
  if (text.includes('://')) return refuse('write a name and a port, like example.org:443, and not a URL');
  if (/[\s,]/.test(text)) return refuse('give each rule on its own, without spaces or commas');
  const [, protocol, rest = ''] = /^(?:(tcp|udp):)?(.*)$/.exec(text.toLowerCase()) ?? [];
  const [target, ports] = splitPorts(rest);
  return {
    text,
    protocol: (protocol ?? null) as Rule['protocol'],
    target: readPrefix(target) ?? (rest.startsWith('[') ? null : readName(target)) ?? refuse(adviceOn(target)),
    ports: ports === undefined ? null : (readPorts(ports) ?? refuse('a port is from 1 to 65535, and a range goes up')),
  };
}

function splitPorts(text: string): [target: string, ports?: string] {
  const [, inside, length = '', ports] = /^\[([^\]]*)\](\/\d+)?(?::(.*))?$/.exec(text) ?? [];
  if (inside !== undefined) return [inside + length, ports];
  const [target = '', port, ...more] = text.split(':');
  return more.length > 0 ? [text] : [target, port];
}

function readPorts(text: string): Rule['ports'] {
  const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(text) ?? [];
  const ports = [Number(first), Number(last)] as const;
  return ports[0] >= 1 && ports[0] <= ports[1] && ports[1] <= 0xffff ? ports : null;
}

function readPrefix(text: string): Prefix | null {
  const [, written = '', digits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = readAddress(written);
  if (address === null) return null;
  const bits = isIpv6(address) ? 128 : 32;
  const length = Number(digits ?? bits);
  if (length > bits) return null;
  if (isMapped(address) && length >= 96) return { address: fromMapped(address), length: length - 96 };
  return { address: withoutZone(address), length };
}

/** A last label of digits is a mistyped address. */
function readName(text: string): string | null {
  const [, star = '', written = ''] = /^(\*\.)?(.*?)\.?$/.exec(text) ?? [];
  const name = /^[ -~]*$|[/\\?#@%]/.test(written) ? written : domainToASCII(written);
  const isName = /^([\w-]{1,63}\.)*(?!\d+$)[\w-]{1,63}$/.test(name) && !name.startsWith('-');
  return isName && name.length <= LONGEST_NAME ? star + name : null;
}

function adviceOn(target: string): string {
  if (target.includes('*')) return 'a star stands only at the start of a name, as in *.example.org';
  if (target.includes(':')) return 'write [tcp:|udp:]TARGET[:PORT], with IPv6 in brackets before a port';
  return 'its target must be a name, *.name, an address or a prefix';
}

/** Such a rule covers nothing: a guest's loopback is its own. */
export function isForLoopback({ target }: Rule): boolean {
  if (typeof target === 'string') return target === 'localhost';
  return isLoopback(target.address) && target.length >= (isIpv6(target.address) ? 128 : 8);
}

export function coversName({ target }: Rule, name: string): boolean {
  if (typeof target !== 'string') return false;
  return target.startsWith('*') ? name.endsWith(target.slice(1)) : name === target;
}

export function coversAddress({ target }: Rule, address: Address): boolean {
  return typeof target !== 'string' && contains(target, address);
}

/** An echo has no port, so only a rule without protocol or port covers it. */
export function coversService(rule: Rule, { protocol, port }: Pick<Destination, 'protocol' | 'port'>): boolean {
  if (rule.protocol !== null && rule.protocol !== protocol) return false;
  return rule.ports === null || (port !== null && port >= rule.ports[0] && port <= rule.ports[1]);
}

export function covers(rule: Rule, destination: Destination): boolean {
  if (!coversService(rule, destination)) return false;
  return coversAddress(rule, destination.address) || destination.names.some((name) => coversName(rule, name));
}
