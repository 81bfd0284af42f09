// What getaddrinfo(3) does for `dns.lookup`: the search list, both families, and the order to try addresses in.
import { setMaxListeners } from 'node:events';
import { Timer } from '../core/timers.js';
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
import { TIMEOUT } from './query.js';
import type { Finding, Resolver } from './resolver.js';
import type { Server } from './servers.js';

const IPV4_LOOPBACK = 0x7f00_0001;
const UNIQUE_LOCAL = parsePrefix('fc00::/7', 'prefix');
const UNREACHABLE = 3;

/**
 * How long one family's addresses wait for the other's, in units of the first time-out. RFC 8305 §3 waits 50 ms, but it
 * can add addresses later, and a lookup cannot. So there is time to repeat a lost query once.
 */
const RESOLUTION_DELAY = 2;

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

  const families = familiesFor(ip, wish);
  let [isBare, hadTrouble] = [false, false];
  for (const name of candidatesFor(host, resolver.searchList)) {
    const findings = await findEach(resolver, servers, name, families);
    const addresses = findings.flatMap(addressesIn);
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

/** Some servers ignore AAAA queries. An address that we can reach does not wait for those to time out. */
function findEach(
  resolver: Resolver,
  servers: readonly Server[],
  name: string,
  families: Family[],
): Promise<Finding[]> {
  const { core, ip } = resolver;
  const rest = new AbortController();
  // Each alias may take a query, and each query listens.
  setMaxListeners(0, rest.signal);
  const delay = new Timer(core.scheduler.timers, undefined, () => rest.abort());
  const findings = families.map(async (family) => {
    const finding = await resolver.find(servers, { name, type: family === 4 ? 'A' : 'AAAA' }, rest.signal);
    const isEnough = addressesIn(finding).some((address) => rank(ip, address) !== UNREACHABLE);
    if (isEnough) delay.start(RESOLUTION_DELAY * core.sysctl.read(TIMEOUT));
    return finding;
  });
  return Promise.all(findings).finally(() => delay.dispose());
}

function addressesIn(finding: Finding): Address[] {
  return typeof finding === 'string' ? [] : finding.flatMap(({ data }) => readAddress(data as string) ?? []);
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
  if (isUnspecified(source)) return UNREACHABLE;
  if (!isIpv6(destination)) return 1;
  const isOfItsKind = !isLinkLocal(source) && contains(UNIQUE_LOCAL, source) === contains(UNIQUE_LOCAL, destination);
  return isOfItsKind ? 0 : 2;
}
