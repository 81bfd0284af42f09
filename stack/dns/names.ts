// From what a program writes to the name that is asked for.
import { domainToASCII } from 'node:url';
import { formatAddress } from '../net/address-text.js';
import { type Address, isIpv6 } from '../net/address.js';
import { isHostName } from '../net/domain-name.js';
import { bytesOf } from '../net/ipv6-address.js';

/** In lower case and ASCII, without a dot at its end: the root is empty. Null if no query can hold it. */
export function readDomain(text: string): string | null {
  if (text === '' || text === '.') return '';
  const name = (/^[ -~]*$/.test(text) ? text.toLowerCase() : domainToASCII(text)).replace(/\.$/, '');
  return isHostName(name) ? name : null;
}

/** A name ends in no number (RFC 1123 §2.1), so `10.0.0` is a mistyped address. */
export function looksLikeName(text: unknown): boolean {
  return typeof text === 'string' && /^(?!\d+$)[^/]+$/.test(readDomain(text)?.split('.').at(-1) ?? '');
}

/** RFC 7686 §2: the mere question would give away what such a name is meant to hide. */
export function isSecret(name: string): boolean {
  return name.endsWith('.onion');
}

/** RFC 1035 §3.5, RFC 3596 §2.5. */
export function reverseName(address: Address): string {
  const parts = isIpv6(address) ? bytesOf(address).toString('hex').split('') : formatAddress(address).split('.');
  return [...parts.reverse(), isIpv6(address) ? 'ip6' : 'in-addr', 'arpa'].join('.');
}

/** As resolv.conf(5): a name with a dot in it is tried as it is first, one without last, and one that ends in a dot only so. */
export function candidatesFor(text: string, searchList: readonly string[]): string[] {
  const name = readDomain(text);
  if (!name || isSecret(name)) return [];
  const extended = text.endsWith('.') ? [] : searchList.flatMap((domain) => readDomain(`${name}.${domain}`) ?? []);
  return name.includes('.') ? [name, ...extended] : [...extended, name];
}
