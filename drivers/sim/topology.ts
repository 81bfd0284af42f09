// Where routers divide a network, and the routes that lead across them. Addresses say all of it.
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';
import { contains, familyOf, networkOf, type Prefix } from '../../stack/net/address.js';
import type { RouteOptions } from '../../stack/configuration/routes.js';
import type { Stack } from '../../stack/stack.js';
import type { SwitchPort } from './switch.js';

/** An interface. */
export interface Leg {
  readonly name: string;
  readonly prefixes: readonly Prefix[];
  readonly port: SwitchPort;
}

/** A host, with one leg, or a router. */
export class Station {
  /** The destinations of the routes that it was given from here. */
  given: string[] = [];

  constructor(
    readonly stack: Stack,
    readonly legs: readonly Leg[],
  ) {}

  get isRouter(): boolean {
    return this.legs.length > 1;
  }

  get prefixes(): Prefix[] {
    return this.legs.flatMap((leg) => leg.prefixes);
  }
}

/** A router that can be reached, and the neighbour's address that leads to it. */
interface Way {
  readonly router: Station;
  readonly firstHop: Prefix;
}

export class Topology {
  readonly stations = new Map<Stack, Station>();
  private readonly routers: Station[] = [];

  add(station: Station): void {
    this.stations.set(station.stack, station);
    if (station.isRouter) this.routers.push(station);
    const affected = station.isRouter ? [...this.stations.values()] : [station];
    this.divide(affected.flatMap(({ legs }) => legs));
    if (this.routers.length > 0) for (const each of affected) this.giveRoutes(each);
  }

  /** A router's leg makes a segment, with the legs that share a subnet with it. All other hosts share segment 0. */
  private divide(legs: Leg[]): void {
    const routerLegs = this.routers.flatMap((router) => router.legs);
    for (const leg of legs) leg.port.segment = routerLegs.indexOf(leg) + 1;
    for (const leg of legs) {
      for (const { port } of routerLegs.filter((other) => shareSubnet(leg, other))) {
        const [from, to] = [leg.port.segment, port.segment];
        if (from !== 0) for (const each of legs) if (each.port.segment === from) each.port.segment = to;
        leg.port.segment = to;
      }
    }
  }

  /** Routes that the user has added are left as they are. */
  private giveRoutes(station: Station): void {
    const { stack } = station;
    if (stack.interfaces().length !== station.legs.length + 1) return;
    for (const destination of station.given.splice(0)) stack.removeRoute(destination);
    for (const route of [4, 6].flatMap((family) => this.routesOf(station, family))) {
      if (stack.routes().some(({ destination }) => destination === route.destination)) continue;
      stack.addRoute(route);
      station.given.push(route.destination);
    }
  }

  /** Nearest first. A host sends to its first router whatever no other is nearer to, unless it has its own gateway. */
  private routesOf(station: Station, family: number): RouteOptions[] {
    const ways = this.waysFrom(station, family);
    const routes = ways.flatMap(({ router, firstHop }) => {
      const subnets = router.prefixes.filter((prefix) => familyOf(prefix.address) === family);
      return subnets.map((subnet) => ({ destination: nameOf(subnet), gateway: formatAddress(firstHop.address) }));
    });
    const [first] = routes;
    if (station.isRouter || first === undefined) return routes;
    const everywhere = family === 4 ? 'default' : '::/0';
    if (station.stack.routes().some(({ destination }) => destination === everywhere)) return [];
    const nearest = routes.filter((route) => route === routes.find((each) => each.destination === route.destination));
    return [{ ...first, destination: everywhere }, ...nearest.filter(({ gateway }) => gateway !== first.gateway)];
  }

  /** Breadth first, so by the fewest hops. */
  private waysFrom(start: Station, family: number): Way[] {
    const ways = this.neighboursOf(start, family);
    for (const { router, firstHop } of ways) {
      const isNew = (next: Way): boolean => next.router !== start && !ways.some((way) => way.router === next.router);
      for (const next of this.neighboursOf(router, family).filter(isNew)) ways.push({ router: next.router, firstHop });
    }
    return ways;
  }

  private neighboursOf(station: Station, family: number): Way[] {
    const own = station.prefixes.filter(({ address }) => familyOf(address) === family);
    return this.routers.flatMap((router) => {
      const firstHop = router.prefixes.find(({ address }) => own.some((prefix) => contains(prefix, address)));
      return router === station || firstHop === undefined ? [] : [{ router, firstHop }];
    });
  }
}

function shareSubnet(leg: Leg, routerLeg: Leg): boolean {
  return leg.prefixes.some((own) => routerLeg.prefixes.some((its) => contains(its, own.address)));
}

function nameOf(prefix: Prefix): string {
  return formatPrefix({ address: networkOf(prefix), length: prefix.length });
}
