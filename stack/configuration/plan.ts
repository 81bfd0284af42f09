// The options of `attach`, checked before any device is opened.
import { checkOptionNames, codedError, invalidType, invalidValue } from '../core/errors.js';
import { DhcpClient } from '../dhcp/client.js';
import type { AddressSource, Link, SourceSettings } from '../ip/link.js';
import { Autoconfiguration } from '../ipv6/discovery/autoconfiguration.js';
import type { Layers } from '../layers.js';
import { formatPrefix, parseAddress, parseHostPrefix } from '../net/address-text.js';
import {
  type Address,
  type Family,
  familyOf,
  isIpv6,
  isLinkLocal,
  isLoopback,
  isUnicast,
  type Prefix,
} from '../net/address.js';
import { Mac } from '../net/mac.js';
import { checkCarriesIpv6, checkZone, listOf } from './addresses.js';
import { isNeighbour, notNeighbour } from './routes.js';

export interface AttachOptions {
  /** Addresses with the lengths of their subnets' prefixes, such as `10.77.0.2/24` and `fd77::2/64`, or `dhcp` or `slaac`. */
  address: string | readonly string[];
  /** Adds a default route through this neighbour: at most one of each family. */
  gateway?: string | readonly string[];
  /** Random and locally administered by default. */
  mac?: string;
  /** Gives up the wait for addresses, and detaches the interface. */
  signal?: AbortSignal;
}

/** A way to get addresses from the network. */
export interface Method {
  readonly family: Family;
  start(layers: Layers, link: Link, settings: SourceSettings): AddressSource;
}

const METHODS = new Map<string, Method>([
  ['dhcp', { family: 4, start: (layers, link, settings) => new DhcpClient(layers, link, settings) }],
  ['slaac', { family: 6, start: ({ ipv6 }, link, settings) => new Autoconfiguration(ipv6.resolver, link, settings) }],
]);

export interface Plan {
  readonly prefixes: readonly Prefix[];
  readonly methods: readonly Method[];
  readonly gateways: readonly Address[];
  readonly mac: Mac | null;
}

export function readPlan(options: AttachOptions): Plan {
  checkOptionNames(options, ['address', 'gateway', 'mac', 'signal']);
  if (options.signal !== undefined && !(options.signal instanceof AbortSignal)) {
    throw invalidType('signal', 'an AbortSignal', options.signal);
  }
  const wanted = listOf(options.address, 'address');
  const methods = [...new Set(wanted.flatMap((text) => methodNamed(text) ?? []))];
  const prefixes = wanted
    .filter((text) => methodNamed(text) === undefined)
    .map((text) => parseHostPrefix(text, 'address'));
  const repeated = prefixes.find(
    (prefix, index) => prefixes.findIndex(({ address }) => address === prefix.address) < index,
  );
  if (repeated !== undefined) throw codedError('EADDRINUSE', `the address ${formatPrefix(repeated)} is given twice`);

  const named = options.gateway === undefined ? [] : listOf(options.gateway, 'gateway');
  const gateways = named.map((text) => readGateway(text, prefixes, methods));
  if (new Set(gateways.map(familyOf)).size < gateways.length) {
    throw invalidValue('gateway', 'at most one address of each family', options.gateway);
  }
  return { prefixes, methods, gateways, mac: options.mac === undefined ? null : Mac.parse(options.mac, 'mac') };
}

export function asksForIpv6(plan: Plan): boolean {
  return addressesIn(plan).some(isIpv6) || plan.methods.some(({ family }) => family === 6);
}

/** What can be checked only once the device is known. */
export function checkFits(plan: Plan, name: string, mtu: number): void {
  if (asksForIpv6(plan)) checkCarriesIpv6(name, mtu);
  for (const address of addressesIn(plan)) checkZone(address, name);
}

function addressesIn({ prefixes, gateways }: Plan): Address[] {
  return [...prefixes.map(({ address }) => address), ...gateways];
}

function methodNamed(text: unknown): Method | undefined {
  return typeof text === 'string' ? METHODS.get(text.trim().toLowerCase()) : undefined;
}

/** Where the network gives the addresses, there is no telling yet who is a neighbour. */
function readGateway(text: unknown, prefixes: Prefix[], methods: Method[]): Address {
  const gateway = parseAddress(text, 'gateway');
  const mayBeOne =
    (isIpv6(gateway) && isLinkLocal(gateway)) || methods.some(({ family }) => family === familyOf(gateway));
  if (isNeighbour(prefixes, gateway) || (mayBeOne && isUnicast(gateway) && !isLoopback(gateway))) return gateway;
  throw notNeighbour(prefixes, gateway, text);
}
