// The stack's own addresses, which come and go while it runs.
import { formatWithoutZone } from '../net/address-text.js';
import {
  type Address,
  asKnownOn,
  broadcastOf,
  isIpv6,
  isLoopback,
  LIMITED_BROADCAST,
  type Prefix,
  samePrefix,
} from '../net/address.js';
import type { Mac } from '../net/mac.js';
import { Route } from '../net/routes.js';
import type { Ip } from './ip.js';
import type { Link } from './link.js';

export type Outcome = 'usable' | 'duplicate' | 'removed';

/** An address of an interface: ifaddr(9). */
export class InterfaceAddress implements Prefix {
  readonly address: Address;
  readonly length: number;
  /** RFC 4862 §2. A tentative address is not used yet, and a deprecated one not for anything new. */
  state: 'tentative' | 'preferred' | 'deprecated' | 'removed' = 'tentative';
  /** Each is called once, when it stops being tentative. */
  readonly onSettled: ((outcome: Outcome) => void)[] = [];

  /** Unless `onLink` is false, it brings the route to its subnet. */
  constructor(
    readonly link: Link,
    { address, length }: Prefix,
    readonly onLink = true,
  ) {
    this.address = asKnownOn(link.ifp.if_xname, address);
    this.length = length;
  }

  get isUsable(): boolean {
    return this.state === 'preferred' || this.state === 'deprecated';
  }

  warnOfConflict(other: Mac | null): void {
    this.link.version.core.log.warn('address conflict: another host uses our address', {
      interface: this.link.ifp.if_xname,
      address: formatWithoutZone(this.address),
      mac: other?.toString(),
    });
  }
}

export type AddressListener = (address: InterfaceAddress, change: 'added' | 'removed') => void;

export class AddressTable {
  /** They hear of an address while it is usable: just after it has come, and just before it goes. */
  readonly listeners = new Set<AddressListener>();
  private readonly usable = new Map<Address, InterfaceAddress>();
  private broadcasts = new Set<Address>([LIMITED_BROADCAST]);
  private readonly subnetRoutes = new WeakSet<Route>();

  constructor(private readonly ip: Ip) {}

  /** The usable ones of every interface. */
  all(): InterfaceAddress[] {
    return [...this.usable.values()];
  }

  find(address: Address): InterfaceAddress | undefined {
    return this.usable.get(address);
  }

  isLocal(address: Address): boolean {
    return this.usable.has(address) || (!isIpv6(address) && isLoopback(address));
  }

  isBroadcast(address: Address): boolean {
    return !isIpv6(address) && this.broadcasts.has(address);
  }

  /** Whether an interface has it, if only tentatively. */
  isTaken(address: Address): boolean {
    const links = this.ip.versionOf(address)?.links.values() ?? [];
    return [...links].some((link) => link.find(address) !== undefined);
  }

  add(own: InterfaceAddress): void {
    const { link } = own;
    const isFirstInSubnet = !link.addresses.some((other) => sharesRoute(own, other));
    link.addresses = [...link.addresses, own];
    if (own.onLink && isFirstInSubnet) {
      const route = new Route(own, link.ifp);
      this.subnetRoutes.add(route);
      this.ip.routes.add(route);
    }
    if (link.isLoopback) this.activate(own);
    else link.version.claim(own);
  }

  /** A tentative address has turned out to be free. */
  activate(own: InterfaceAddress): void {
    own.state = 'preferred';
    this.usable.set(own.address, own);
    this.onChange();
    for (const listener of this.listeners) listener(own, 'added');
    settle(own, 'usable');
  }

  setDeprecated(own: InterfaceAddress, deprecated: boolean): void {
    if (!own.isUsable || (own.state === 'deprecated') === deprecated) return;
    own.state = deprecated ? 'deprecated' : 'preferred';
    this.onChange();
  }

  remove(own: InterfaceAddress, reason: 'duplicate' | 'removed' = 'removed'): void {
    const { link } = own;
    if (own.state === 'removed') return;
    if (own.isUsable) for (const listener of this.listeners) listener(own, 'removed');
    own.state = 'removed';
    this.usable.delete(own.address);
    link.addresses = link.addresses.filter((other) => other !== own);
    if (!link.isLoopback) link.version.disclaim?.(own);
    if (own.onLink && !link.addresses.some((other) => sharesRoute(own, other))) {
      this.ip.routes.remove((route) => this.subnetRoutes.has(route) && route.ifp === link.ifp && route.leadsTo(own));
    }
    this.onChange();
    settle(own, reason);
  }

  private onChange(): void {
    this.broadcasts = new Set([LIMITED_BROADCAST, ...this.all().map(broadcastOf)]);
    this.ip.paths.forget();
  }
}

function sharesRoute(own: InterfaceAddress, other: InterfaceAddress): boolean {
  return other.onLink && samePrefix(own, other);
}

function settle(own: InterfaceAddress, outcome: Outcome): void {
  for (const callback of own.onSettled.splice(0)) callback(outcome);
}
