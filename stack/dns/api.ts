// `stack.dns`: the arguments, results and errors of `node:dns`.
import type { LookupAddress } from 'node:dns';
import { isIP } from 'node:net';
import { promisify } from 'node:util';
import { errnoOf, invalidType, invalidValue } from '../core/errors.js';
import { formatAddress, readAddress } from '../net/address-text.js';
import { familyOf } from '../net/address.js';
import { readLookupOptions } from './lookup-options.js';
import { lookUp } from './lookup.js';
import { readDomain, reverseName } from './names.js';
import type { Resolver } from './resolver.js';
import { resultOf, type ResultType, TYPES } from './results.js';
import { formatServer, parseServers, type Server, withoutRepeats } from './servers.js';
import type { Dns } from './types.js';

type Method = (subject: unknown, options?: unknown) => Promise<unknown>;

const ALL_TYPES: readonly ResultType[] = [...TYPES, 'ANY'];
/** For any other type, Node gives an empty list when an alias leads to no such record. */
const NEVER_EMPTY: readonly ResultType[] = ['NS', 'PTR', 'SOA'];

/** Unless servers are `chosen`, now or later, it asks those that the network names. */
export function createDns(resolver: Resolver, chosen: readonly Server[] | null): Dns {
  const servers = (): readonly Server[] => chosen ?? resolver.learnedServers;
  const queries: Record<string, Method> = {
    lookup: (host, options) => lookup(resolver, servers(), host, options),
    resolve: (name, type = 'A') => resolve(resolver, servers(), name, checkType(type)),
    reverse: (address) => reverse(resolver, servers(), checkString(address, 'ip')),
  };
  for (const type of ALL_TYPES) {
    const suffix = type === 'A' ? '4' : type === 'AAAA' ? '6' : capitalised(type);
    queries[`resolve${suffix}`] = (name, options) => resolve(resolver, servers(), name, type, options);
  }
  const settings = {
    getServers: () => withoutRepeats(servers()).map(formatServer),
    setServers: (list: unknown) => void (chosen = parseServers(list, 'servers')),
  };
  const withCallbacks = Object.entries(queries).map(([name, method]) => [name, callingBack(name, method)] as const);
  return { ...Object.fromEntries(withCallbacks), ...settings, promises: { ...queries, ...settings } } as unknown as Dns;
}

/** For a program's `new dns.Resolver()`. Node's own sends no EDNS, so a server that was written for it may know none. */
export function createOwnResolver(resolver: Resolver, servers: string[]): Dns {
  return createDns(
    resolver,
    parseServers(servers, 'servers').map((server) => ({ ...server, lacksEdns: true })),
  );
}

// As Node's, these throw at once for a wrong argument, though they give promises.

function lookup(resolver: Resolver, servers: readonly Server[], given: unknown, options: unknown): Promise<unknown> {
  const host = given ? checkString(given, 'hostname') : '';
  const { all, ...wish } = readLookupOptions(options);
  const choose = (found: LookupAddress[]): unknown =>
    all ? found : (found[0] ?? { address: null, family: wish.family || 4 });
  if (host === '') return Promise.resolve(choose([]));
  if (isIP(host)) return Promise.resolve(choose([{ address: host, family: isIP(host) }]));
  return lookUp(resolver, servers, host, wish).then((found) => {
    if (typeof found === 'string')
      throw failure(found, 'getaddrinfo', host, found === 'ENOTFOUND' ? 'EAI_NONAME' : found);
    return choose(found.map((address) => ({ address: formatAddress(address), family: familyOf(address) })));
  });
}

function resolve(
  resolver: Resolver,
  servers: readonly Server[],
  given: unknown,
  type: ResultType,
  options?: unknown,
): Promise<unknown> {
  const text = checkString(given, 'name');
  const name = readDomain(text);
  const syscall = `query${capitalised(type)}`;
  const withTtl = (type === 'A' || type === 'AAAA') && Boolean((options as { ttl?: unknown } | undefined)?.ttl);
  if (name === null) return Promise.reject(failure('EBADNAME', syscall, text));
  return resolver.find(servers, { name, type }).then((found) => {
    if (typeof found === 'string') throw failure(found, syscall, text);
    if (found.length === 0 && NEVER_EMPTY.includes(type)) throw failure('ENODATA', syscall, text);
    return resultOf(type, found, withTtl);
  });
}

/** Node tells no failure here from another. */
async function reverse(resolver: Resolver, servers: readonly Server[], text: string): Promise<unknown> {
  const address = readAddress(text);
  if (address === null) throw failure('EINVAL', 'getHostByAddr', text, 'EINVAL');
  const found = await resolver.find(servers, { name: reverseName(address), type: 'PTR' });
  if (typeof found !== 'string' && found.length > 0) return resultOf('PTR', found, false);
  throw failure(found === 'ECANCELLED' ? found : 'ENOTFOUND', 'getHostByAddr', text);
}

/** The callback runs in a tick of its own, so that what it throws is an uncaught exception, and no rejection. */
function callingBack(name: string, method: Method): (subject: unknown, ...rest: unknown[]) => void {
  const call = (subject: unknown, ...rest: unknown[]): void => {
    const [options, callback] = rest.length > 1 ? rest : [undefined, rest[0]];
    if (typeof callback !== 'function') throw invalidType('callback', 'a function', callback);
    if (name === 'reverse' && typeof subject === 'string' && readAddress(subject) === null) {
      throw failure('EINVAL', 'getHostByAddr', subject, 'EINVAL');
    }
    const spread = (result: unknown): unknown[] =>
      name === 'lookup' && !Array.isArray(result) ? Object.values(result as object) : [result];
    method(subject, options).then(
      (result) => process.nextTick(callback, null, ...spread(result)),
      (error: unknown) => process.nextTick(callback, error),
    );
  };
  return Object.assign(call, { [promisify.custom]: method });
}

/** `systemName` is what libuv calls it, if it is no error of Node's own resolver. */
function failure(code: string, syscall: string, hostname: string, systemName = ''): Error {
  const error = new Error(`${syscall} ${code} ${hostname}`.trimEnd());
  return Object.assign(error, { errno: errnoOf(systemName), code, syscall }, hostname === '' ? {} : { hostname });
}

function checkString(value: unknown, name: string): string {
  if (typeof value !== 'string') throw invalidType(name, 'a string', value);
  return value;
}

function checkType(value: unknown): ResultType {
  const type = ALL_TYPES.find((each) => each === checkString(value, 'rrtype'));
  if (type === undefined) throw invalidValue('rrtype', `one of ${ALL_TYPES.join(', ')}`, value);
  return type;
}

function capitalised(type: string): string {
  return type.charAt(0) + type.slice(1).toLowerCase();
}
