// The options of `dns.lookup`, checked as Node checks them.
import dns from 'node:dns';
import { invalidType, invalidValue } from '../core/errors.js';
import type { Wish } from './lookup.js';

const FAMILIES = new Map<unknown, Wish['family']>([
  [0, 0],
  [4, 4],
  [6, 6],
  ['IPv4', 4],
  ['IPv6', 6],
]);
const ORDERS: unknown[] = ['verbatim', 'ipv4first', 'ipv6first'];

export function readLookupOptions(options: unknown): Wish & { all: boolean } {
  if (!['undefined', 'number', 'object'].includes(typeof options)) {
    throw invalidType('options', 'a family or an object', options);
  }
  const given = (typeof options === 'number' ? { family: options } : { ...(options as object) }) as Record<
    string,
    unknown
  >;
  const family = FAMILIES.get(given.family ?? 0);
  const hints = given.hints ?? 0;
  const verbatim = flag(given, 'verbatim');
  const order = given.order ?? (verbatim === null ? dns.getDefaultResultOrder() : verbatim ? 'verbatim' : 'ipv4first');
  if (family === undefined) throw invalidValue('options.family', '0, 4 or 6', given.family);
  if (typeof hints !== 'number') throw invalidType('options.hints', 'a number', hints);
  if (hints & ~(dns.ADDRCONFIG | dns.V4MAPPED | dns.ALL)) {
    throw invalidValue('hints', 'a mix of ADDRCONFIG, V4MAPPED and ALL', hints);
  }
  if (!ORDERS.includes(order)) throw invalidValue('options.order', `one of ${ORDERS.join(', ')}`, order);
  return {
    family,
    all: flag(given, 'all') ?? false,
    onlyConfigured: (hints & dns.ADDRCONFIG) !== 0,
    mapped: hints & dns.V4MAPPED ? (hints & dns.ALL ? 'always' : 'ifNoOther') : 'never',
    first: order === 'verbatim' ? 0 : order === 'ipv4first' ? 4 : 6,
  };
}

function flag(options: Record<string, unknown>, name: string): boolean | null {
  const value = options[name] ?? null;
  if (value === null || typeof value === 'boolean') return value;
  throw invalidType(`options.${name}`, 'a boolean', value);
}
