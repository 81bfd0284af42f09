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
  withoutZone,
} from '../../stack/net/address.js';
import { formatAddress, formatPrefix, parseAddress, parseHostPrefix } from '../../stack/net/address-text.js';
import { fromGroups, groupsOf, IPV6_GROUPS, zoneOf } from '../../stack/net/ipv6-address.js';
import { checkTyped, usageFailure } from '../failure.js';
import { parseList } from '../values.js';

export interface AddressFlags {
  tap: string;
  interface?: string;
  address: string;
  hostAddress?: string;
  gateway?: string;
  ipv6?: boolean;
}

export interface Addresses {
  ipv6: boolean;
  addresses: Prefix[];
  /** The ways in which the network is to give further addresses. */
  methods: Method[];
  /** For the host's end of a TAP. */
  hostAddresses: Prefix[];
  /** At most one of each family. */
  gateways: Address[];
}

export type Method = keyof typeof METHODS;

export const METHODS = { dhcp: 4, slaac: 6 } as const;
const DEFAULT_IPV6 = 'fd77::2/64';
const FAMILIES: Family[] = [4, 6];

export function readAddresses(flags: AddressFlags): Addresses {
  const isTap = flags.interface === undefined;
  const device = (flags.interface ?? flags.tap).trim();
  const { addresses, methods } = readOwn(flags.address, device);
  const isAutomatic = (family: Family): boolean => methods.some((method) => METHODS[method] === family);
  const hosts = isTap ? unlessNone(flags.hostAddress, (text) => readPrefixes(text, '--host-address', device)) : null;
  const gateways = unlessNone(flags.gateway, (text) =>
    parseList(text, '--gateway', parseAddress).map((address) => onDevice(address, '--gateway', device)),
  );
  const typed = [...[...addresses, ...(hosts ?? [])].map(({ address }) => address), ...(gateways ?? [])];
  const ipv6 = flags.ipv6 === true || typed.some(isIpv6) || isAutomatic(6);
  if (ipv6 && isTap && !isAutomatic(6) && ofFamily(addresses, 6).length === 0) {
    addresses.push(parseHostPrefix(DEFAULT_IPV6, '--address'));
  }
  if (gateways === null && methods.length > 0) {
    throw usageFailure(
      `--gateway none cannot go with ${methods.join(' or ')}, where the network gives the default route`,
    );
  }

  // Where the network gives the addresses, nothing is chosen for the user, and no subnet is known yet.
  const hostsOf = (family: Family, given: Prefix[]): Prefix[] =>
    isAutomatic(family) ? given : completeHosts(given, addresses, family);
  const hostAddresses = hosts === null ? [] : FAMILIES.flatMap((family) => hostsOf(family, ofFamily(hosts, family)));
  const gatewayOf = (family: Family, given: Address | undefined): Address | undefined => {
    if (isAutomatic(family))
      return given === undefined ? given : checkIsHost({ address: given, length: family === 4 ? 32 : 128 });
    if (given === undefined) return ofFamily(hostAddresses, family)[0]?.address;
    return checkIsHost({ ...checkNeighbour(given, addresses, '--gateway'), address: given });
  };
  return {
    ...{ ipv6, addresses, methods, hostAddresses },
    gateways: gateways === null ? [] : FAMILIES.flatMap((family) => gatewayOf(family, onlyOne(gateways, family)) ?? []),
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

function readOwn(text: string, device: string): Pick<Addresses, 'addresses' | 'methods'> {
  const items = text.split(',');
  const wordOf = (item: string): string => item.trim().toLowerCase();
  const methods = (Object.keys(METHODS) as Method[]).filter((method) => items.map(wordOf).includes(method));
  const rest = items.filter((item) => !Object.hasOwn(METHODS, wordOf(item)));
  const unknown = rest.find((item) => /^[a-z][\w-]*$/.test(wordOf(item)));
  if (unknown !== undefined) {
    throw usageFailure(`--address must be dhcp, slaac or an address like 10.77.0.2/24, not '${unknown}'`);
  }
  return { methods, addresses: rest.length === 0 ? [] : readPrefixes(rest.join(), '--address', device) };
}

/** There is only one link, so a zone can only repeat its name. */
export function onDevice(address: Address, flag: string, device: string): Address {
  if (!isIpv6(address) || ['', device].includes(zoneOf(address))) return withoutZone(address);
  throw usageFailure(`${flag} has ${formatAddress(address)}, but the interface is ${device}: leave the zone out`);
}

function readPrefixes(text: string, flag: string, device: string): Prefix[] {
  const prefixes = parseList(text, flag, parseHostPrefix).map(({ address, length }) => ({
    address: onDevice(address, flag, device),
    length,
  }));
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

function onlyOne(gateways: Address[], family: Family): Address | undefined {
  const [gateway, another] = gateways.filter((address) => familyOf(address) === family);
  if (another !== undefined) throw usageFailure(`--gateway takes one IPv${family} address, not several`);
  return gateway;
}

function checkIsHost(gateway: Prefix): Address {
  checkTyped(() => parseHostPrefix(formatPrefix(gateway), '--gateway'));
  return gateway.address;
}

/** Returns the subnet. Every interface has the link-local one of IPv6. */
function checkNeighbour(address: Address, own: Prefix[], flag: string): Prefix {
  const subnet =
    isIpv6(address) && isLinkLocal(address) ? { address, length: 64 } : own.find((each) => contains(each, address));
  if (subnet !== undefined && !own.some((each) => each.address === address)) return subnet;
  if (own.length === 0)
    throw usageFailure(`${flag} has ${formatAddress(address)}, but --address has none of that family`);
  throw usageFailure(`${flag} must be another address in the subnet of ${listOf(own)}, not ${formatAddress(address)}`);
}

function listOf(prefixes: Prefix[]): string {
  return prefixes.map(formatPrefix).join(' or ');
}
