import { type Address, contains, networkOf, type Prefix, samePrefix } from './address.js';
import type { Ifnet } from './ifnet.js';

export class Route {
  readonly prefix: Prefix;

  /** A route without a gateway leads to neighbours. */
  constructor(
    destination: Prefix,
    readonly ifp: Ifnet,
    readonly gateway: Address | null = null,
  ) {
    this.prefix = { address: networkOf(destination), length: destination.length };
  }

  leadsTo(destination: Prefix): boolean {
    return samePrefix(this.prefix, destination);
  }
}

/** A host has few routes, so those of both families are searched in order: longest prefix first, then oldest first. */
export class RouteTable {
  all: readonly Route[] = [];

  constructor(private readonly onChange: () => void) {}

  add(route: Route): void {
    this.all = [...this.all, route].sort((a, b) => b.prefix.length - a.prefix.length);
    this.onChange();
  }

  remove(matches: (route: Route) => boolean): void {
    this.all = this.all.filter((route) => !matches(route));
    this.onChange();
  }

  /** A gateway does not answer: other routes to the same places get their turn (RFC 4861 §6.3.6). */
  demote(gateway: Address): void {
    const through = this.all.filter((route) => route.gateway === gateway);
    if (through.length > 0) this.remove((route) => route.gateway === gateway);
    for (const route of through) this.add(route);
  }

  lookup(address: Address): Route | null {
    return this.all.find(({ prefix }) => contains(prefix, address)) ?? null;
  }
}
