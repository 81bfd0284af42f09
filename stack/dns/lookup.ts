// What getaddrinfo(3) does for `dns.lookup`: the search list, both families, and the order to try addresses in.
import type { Ip } from '../ip/ip.js';
import { parsePrefix, readAddress } from '../net/address-text.js';
import {
  type Address,
  anyAddress,
  contains,
  type Family,
  familyOf,
  isIpv6,
  isLinkLocal,
  isUnspecified,
  toMapped,
} from '../net/address.js';
import { IPV6_LOOPBACK } from '../net/ipv6-address.js';
import { candidatesFor } from './names.js';
import type { Resolver } from './resolver.js';
import type { Server } from './servers.js';

const IPV4_LOOPBACK = 0x7f00_0001;
const UNIQUE_LOCAL = parsePrefix('fc00::/7', 'prefix');

export interface Wish {
  readonly family: Family | 0;
  /** AI_ADDRCONFIG: only the families that we have an address of. */
  readonly onlyConfigured: boolean;
  /** With family 6, IPv4 addresses are given as mapped ones: AI_V4MAPPED, alone or with AI_ALL. */
  readonly mapped: 'never' | 'ifNoOther' | 'always';
  /** The family that goes before the other, whatever is best. */
  readonly first: Family | 0;
}

export type LookupFailure = 'ENOTFOUND' | 'EAI_AGAIN' | 'ECANCELLED';

export async function lookUp(
  resolver: Resolver,
  servers: readonly Server[],
  host: string,
  wish: Wish,
): Promise<Address[] | LookupFailure> {
  const { ip } = resolver;
  // RFC 6761 §6.3.
  if (/(^|\.)localhost\.?$/i.test(host)) return arrange(ip, [IPV4_LOOPBACK, IPV6_LOOPBACK], wish);

  const types = familiesFor(ip, wish).map((family) => (family === 4 ? 'A' : 'AAAA'));
  let [isBare, hadTrouble] = [false, false];
  for (const name of candidatesFor(host, resolver.searchList)) {
    const findings = await Promise.all(types.map((type) => resolver.find(servers, { name, type })));
    const records = findings.flatMap((finding) => (typeof finding === 'string' ? [] : finding));
    const addresses = records.flatMap(({ data }) => readAddress(data as string) ?? []);
    if (addresses.length > 0) return arrange(ip, addresses, wish);
    if (findings.includes('ECANCELLED')) return 'ECANCELLED';
    // The next name would take as long, and might lead to another host than the one that is meant.
    if (findings.includes('ETIMEOUT')) return 'EAI_AGAIN';
    isBare ||= findings.every((finding) => finding === 'ENODATA' || typeof finding !== 'string');
    hadTrouble ||= findings.some((finding) => typeof finding === 'string' && finding !== 'ENOTFOUND');
  }
  // A name that is there, and has no address, outweighs trouble with the others.
  return hadTrouble && !isBare ? 'EAI_AGAIN' : 'ENOTFOUND';
}

function familiesFor(ip: Ip, { family, onlyConfigured, mapped }: Wish): Family[] {
  if (family !== 0) return family === 6 && mapped !== 'never' ? [4, 6] : [family];
  const own = ip.addresses.all().filter(({ link }) => !link.isLoopback);
  const configured = new Set(own.map(({ address }) => familyOf(address)));
  return onlyConfigured && configured.size === 1 ? [...configured] : [4, 6];
}

function arrange(ip: Ip, found: Address[], { family, mapped, first }: Wish): Address[] {
  const place = (address: Address): number => rank(ip, address) - (familyOf(address) === first ? 4 : 0);
  const all = [...new Set(found)].sort((a, b) => place(a) - place(b));
  if (family === 0) return all;
  const native = all.filter((address) => familyOf(address) === family);
  const isMapping = family === 6 && (mapped === 'always' || (mapped === 'ifNoOther' && native.length === 0));
  return isMapping ? all.map(toMapped) : native;
}

/** RFC 6724 §6, rules 1, 2 and 5: IPv6 comes first if we have a source of its kind, and what we cannot reach last. */
function rank(ip: Ip, destination: Address): number {
  const any = anyAddress(familyOf(destination));
  const source = ip.path(destination, any)?.source ?? any;
  if (isUnspecified(source)) return 3;
  if (!isIpv6(destination)) return 1;
  const isOfItsKind = !isLinkLocal(source) && contains(UNIQUE_LOCAL, source) === contains(UNIQUE_LOCAL, destination);
  return isOfItsKind ? 0 : 2;
}
