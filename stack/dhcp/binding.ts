import { InterfaceAddress } from '../ip/addresses.js';
import type { NameService } from '../ip/ip.js';
import type { Link } from '../ip/link.js';
import type { Address } from '../net/address.js';
import { Route } from '../net/routes.js';
import type { Lease } from './lease.js';

/** A lease in use: the address, routes, name servers and MTU that it has given a link. */
export class Binding implements NameService {
  readonly own: InterfaceAddress;
  private routes = new Map<string, Route>();

  /** `start` is when the lease was asked for. */
  constructor(
    private readonly link: Link,
    private readonly takesDefaultRoute: boolean,
    public lease: Lease,
    public start: number,
  ) {
    const { ip } = link.version;
    this.own = new InterfaceAddress(link, lease);
    ip.addresses.add(this.own);
    ip.nameServices.add(this);
    this.extend(lease, start);
  }

  get servers(): readonly Address[] {
    return this.lease.servers;
  }

  get search(): readonly string[] {
    return this.lease.search;
  }

  covers({ address, length }: Lease): boolean {
    return this.own.isUsable && this.own.address === address && this.own.length === length;
  }

  extend(lease: Lease, start: number): void {
    this.lease = lease;
    this.start = start;
    this.setRoutes(lease.routes.filter(({ length }) => length > 0 || this.takesDefaultRoute));
    this.link.limitMtu(lease.mtu ?? Infinity);
  }

  /** The address goes first, while the resets of its connections still have their routes. */
  remove(): void {
    const { ip } = this.link.version;
    ip.addresses.remove(this.own);
    ip.nameServices.delete(this);
    this.setRoutes([]);
    this.link.limitMtu(Infinity);
  }

  /** A route that stays keeps its place among those of other interfaces. */
  private setRoutes(wanted: Lease['routes']): void {
    const { routes: table } = this.link.version.ip;
    const before = this.routes;
    this.routes = new Map(
      wanted.map((each) => {
        const key = [each.address, each.length, each.gateway].join();
        return [key, before.get(key) ?? new Route(each, this.link.ifp, each.gateway)];
      }),
    );
    for (const [key, gone] of before) if (!this.routes.has(key)) table.remove((route) => route === gone);
    for (const route of this.routes.values()) if (!table.all.includes(route)) table.add(route);
  }
}
