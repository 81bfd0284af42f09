// Adding and removing routes.
import { checkOptionNames, codedError, invalidValue } from '../core/errors.js';
import type { Layers } from '../layers.js';
import { formatPrefix, parseAddress, parsePrefix } from '../net/address-text.js';
import {
  type Address,
  ANY_ADDRESS,
  anyAddress,
  asKnownOn,
  contains,
  familyOf,
  isIpv6,
  isLinkLocal,
  isUnspecified,
  namesSubnet,
  type Prefix,
} from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import { Route } from '../net/routes.js';

export interface RouteOptions {
  /** A prefix such as `10.1.0.0/16` or `::/0`, or `default`, which is of the gateway's family. */
  destination: string;
  /** Without one, the destinations are neighbours on `interface`. */
  gateway?: string;
  /** By default the one on the gateway's subnet. */
  interface?: string;
}

/** Any interface but the loopback one, unless `orLoopback`. */
export function findInterface({ ip }: Layers, name: string, orLoopback = false): Ifnet {
  const candidates = ip.interfaces.filter((ifp) => orLoopback || ifp !== ip.loopback);
  const found = candidates.find((ifp) => ifp.if_xname === name);
  if (found !== undefined) return found;
  throw invalidValue('interface', `one of the stack's (${candidates.map((ifp) => ifp.if_xname).join(', ')})`, name);
}

/** Whether it is another host in one of our subnets. */
export function isNeighbour(own: readonly Prefix[], address: Address): boolean {
  const holds = (prefix: Prefix): boolean =>
    contains(prefix, address) && !namesSubnet({ address, length: prefix.length });
  return own.some(holds) && !own.some((prefix) => prefix.address === address);
}

export function notNeighbour(own: readonly Prefix[], gateway: Address, text: unknown): Error {
  const subnets = own.filter(({ address }) => isIpv6(address) === isIpv6(gateway)).map(formatPrefix);
  const expected =
    subnets.length > 0 ? `another host in ${subnets.join(' or ')}` : "of a family of the interface's addresses";
  return invalidValue('gateway', expected, text);
}

export function defaultRoute(ifp: Ifnet, gateway: Address): Route {
  return new Route({ address: anyAddress(familyOf(gateway)), length: 0 }, ifp, asKnownOn(ifp.if_xname, gateway));
}

function parseDestination(destination: string, gateway: Address): Prefix {
  return destination === 'default'
    ? { address: anyAddress(familyOf(gateway)), length: 0 }
    : parsePrefix(destination, 'destination');
}

export function addRoute(layers: Layers, options: RouteOptions): void {
  checkOptionNames(options, ['destination', 'gateway', 'interface']);
  const { ip } = layers;
  const gateway =
    options.gateway === undefined ? ANY_ADDRESS : ip.withDefaultZone(parseAddress(options.gateway, 'gateway'));
  const destination = parseDestination(options.destination, gateway);
  const addressesOf = (ifp: Ifnet): Prefix[] => ip.linksOf(ifp).flatMap((link) => link.addresses);
  const ifp =
    options.interface === undefined
      ? ip.interfaces.find((each) => each !== ip.loopback && isNeighbour(addressesOf(each), gateway))
      : findInterface(layers, options.interface);
  if (ifp === undefined) {
    const hint = isIpv6(gateway) && isLinkLocal(gateway) ? ', with its zone' : '';
    throw invalidValue('gateway', `a neighbour of one of the interfaces${hint}`, options.gateway);
  }
  const via = isUnspecified(gateway) ? null : asKnownOn(ifp.if_xname, gateway);
  if (via !== null && !isNeighbour(addressesOf(ifp), via)) throw notNeighbour(addressesOf(ifp), via, options.gateway);
  if (via !== null && isIpv6(via) !== isIpv6(destination.address)) {
    throw invalidValue('gateway', "of the destination's family", options.gateway);
  }
  if (ip.routes.all.some((route) => route.leadsTo(destination))) {
    throw codedError('EEXIST', `there is a route to ${options.destination} already`);
  }
  ip.routes.add(new Route(destination, ifp, via));
}

export function removeRoute({ ip }: Layers, destination: string): boolean {
  const prefix = parseDestination(destination, ANY_ADDRESS);
  const found = ip.routes.all.find((route) => route.leadsTo(prefix) && route.ifp !== ip.loopback);
  ip.routes.remove((route) => route === found);
  return found !== undefined;
}
