// --address, --host-address, --gateway and --ipv6, each completed for the families that it leaves out.
import {
  type Address,
  contains,
  type Family,
  familyOf,
  isIpv6,
  isLinkLocal,
  namesSubnet,
  networkOf,
  type Prefix,
  samePrefix,
} from '../../stack/net/address.js';
import { formatAddress, formatPrefix, parseAddress, parseHostPrefix } from '../../stack/net/address-text.js';
import { fromGroups, groupsOf, IPV6_GROUPS } from '../../stack/net/ipv6-address.js';
import { checkTyped, usageFailure } from '../failure.js';
import { parseList } from '../values.js';

export interface AddressFlags {
  interface?: string;
  address: string;
  hostAddress?: string;
  gateway?: string;
  ipv6?: boolean;
}

export interface Addresses {
  ipv6: boolean;
  addresses: Prefix[];
  /** For the host's end of a TAP. */
  hostAddresses: Prefix[];
  /** At most one of each family. */
  gateways: Address[];
}

const DEFAULT_IPV6 = 'fd77::2/64';
const FAMILIES: Family[] = [4, 6];

export function readAddresses(flags: AddressFlags): Addresses {
  const isTap = flags.interface === undefined;
  const addresses = readPrefixes(flags.address, '--address');
  const hosts = isTap ? unlessNone(flags.hostAddress, (text) => readPrefixes(text, '--host-address')) : null;
  const gateways = unlessNone(flags.gateway, (text) => parseList(text, '--gateway', parseAddress));
  const typed = [...[...addresses, ...(hosts ?? [])].map(({ address }) => address), ...(gateways ?? [])];
  const ipv6 = flags.ipv6 === true || typed.some(isIpv6);
  if (ipv6 && isTap && ofFamily(addresses, 6).length === 0) addresses.push(parseHostPrefix(DEFAULT_IPV6, '--address'));

  const hostAddresses =
    hosts === null ? [] : FAMILIES.flatMap((family) => completeHosts(ofFamily(hosts, family), addresses, family));
  return {
    ...{ ipv6, addresses, hostAddresses },
    gateways:
      gateways === null ? [] : FAMILIES.flatMap((family) => chooseGateway(gateways, addresses, hostAddresses, family)),
  };
}

export function ofFamily(prefixes: readonly Prefix[], family: Family): Prefix[] {
  return prefixes.filter(({ address }) => familyOf(address) === family);
}

/** Null for `none`, and an empty list for a flag that was left out. */
function unlessNone<T>(text: string | undefined, read: (text: string) => T[]): T[] | null {
  if (text === undefined) return [];
  return text.trim().toLowerCase() === 'none' ? null : read(text);
}

function readPrefixes(text: string, flag: string): Prefix[] {
  const prefixes = parseList(text, flag, parseHostPrefix);
  const twice = prefixes.find((each) => each !== prefixes.find(({ address }) => address === each.address));
  if (twice !== undefined) throw usageFailure(`${flag} has ${formatAddress(twice.address)} twice`);
  return prefixes;
}

/** By default the host has an address in each of the stack's subnets that has room. */
function completeHosts(typed: Prefix[], addresses: Prefix[], family: Family): Prefix[] {
  for (const { address } of typed) checkNeighbour(address, addresses, '--host-address');
  const own = ofFamily(addresses, family);
  if (typed.length > 0 || own.length === 0) return typed;
  const subnets = own.filter((each) => each === own.find((other) => samePrefix(each, other)));
  const hosts = subnets.flatMap((subnet) => firstFreeAddress(subnet, own) ?? []);
  if (hosts.length > 0) return hosts;
  throw usageFailure(`${listOf(own)} leaves no address for the host: use a shorter prefix, or --host-address none`);
}

function firstFreeAddress(subnet: Prefix, taken: Prefix[]): Prefix | undefined {
  const network = networkOf(subnet);
  // RFC 3021 and RFC 6164: in a subnet of two addresses, both are hosts'.
  const first = subnet.length === (isIpv6(network) ? 127 : 31) ? 0 : 1;
  const isFree = (host: Prefix): boolean =>
    contains(subnet, host.address) && !namesSubnet(host) && !taken.some(({ address }) => address === host.address);
  return Array.from({ length: taken.length + 1 }, (_, index) => ({
    ...subnet,
    address: plus(network, first + index),
  })).find(isFree);
}

function plus(address: Address, count: number): Address {
  if (!isIpv6(address)) return address + count;
  return fromGroups(groupsOf(address).map((group, index) => (index === IPV6_GROUPS - 1 ? group + count : group)));
}

function chooseGateway(typed: Address[], own: Prefix[], hosts: Prefix[], family: Family): Address[] {
  const [gateway, another] = typed.filter((address) => familyOf(address) === family);
  if (gateway === undefined)
    return ofFamily(hosts, family)
      .slice(0, 1)
      .map(({ address }) => address);
  if (another !== undefined) throw usageFailure(`--gateway takes one IPv${family} address, not several`);
  const { length } = checkNeighbour(gateway, own, '--gateway');
  checkTyped(() => parseHostPrefix(formatPrefix({ address: gateway, length }), '--gateway'));
  return [gateway];
}

/** Returns the subnet. Every interface has the link-local one of IPv6. */
function checkNeighbour(address: Address, own: Prefix[], flag: string): Prefix {
  const subnet =
    isIpv6(address) && isLinkLocal(address) ? { address, length: 64 } : own.find((each) => contains(each, address));
  if (subnet !== undefined && !own.some((each) => each.address === address)) return subnet;
  throw usageFailure(`${flag} must be another address in the subnet of ${listOf(own)}, not ${formatAddress(address)}`);
}

function listOf(prefixes: Prefix[]): string {
  return prefixes.map(formatPrefix).join(' or ');
}
