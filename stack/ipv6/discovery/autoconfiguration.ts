// What an interface with `slaac` takes from routers: routes (RFC 4861 §6.3), addresses (RFC 4862 §5.5) and name servers
// (RFC 8106).
import { Timer } from '../../core/timers.js';
import type { NameService } from '../../ip/ip.js';
import type { AddressSource, Link, SourceSettings } from '../../ip/link.js';
import type { Arrival } from '../../ip/network-layer.js';
import { formatPrefix } from '../../net/address-text.js';
import { type Address, isLinkLocal, isMapped, isMulticast, isUnspecified } from '../../net/address.js';
import { ANY_IPV6_ADDRESS } from '../../net/ipv6-address.js';
import { Route } from '../../net/routes.js';
import type { NeighbourDiscovery } from './discovery.js';
import { Lifetimes } from './lifetimes.js';
import type { AdvertisedPrefix, RouterAdvert } from './router-advert.js';
import { PREFIX_LENGTH, StableAddress } from './stable-address.js';

const MOST_ROUTERS = 8;
const MOST_PREFIXES = 16;
const MOST_NAME_SERVERS = 8;
const MOST_SEARCH_NAMES = 8;

// RFC 7559 §2.
const FIRST_SOLICITATION_INTERVAL_MS = 4000;
const LONGEST_SOLICITATION_INTERVAL_MS = 3_600_000;
/** RFC 4862 §5.4.2: one advert to all sets every host of the link going at once. */
const LONGEST_DELAY_MS = 1000;
const TWO_HOURS_MS = 7_200_000;
/** What we believe of a router's timers. Beyond these, they would make us flood the link or wait for days. */
const REACHABLE_MS = { min: 1000, max: 3_600_000 };
const RETRY_MS = { min: 100, max: 60_000 };

export class Autoconfiguration implements AddressSource, NameService {
  private readonly routers: Lifetimes<Address, Route>;
  private readonly subnets: Lifetimes<string, Route>;
  private readonly addresses: Lifetimes<Address, StableAddress>;
  private readonly nameServers: Lifetimes<Address, Address>;
  private readonly searchNames: Lifetimes<string, string>;
  private readonly solicitationTimer: Timer<undefined>;
  private solicitationIntervalMs = 0;

  constructor(
    private readonly discovery: NeighbourDiscovery,
    private readonly link: Link,
    private readonly settings: SourceSettings,
  ) {
    const { ip, core } = link.version;
    const { timers } = core.scheduler;
    const onLimit = (): number => discovery.counters.dropAdvertLimit++;
    const removeRoute = (gone: Route): void => ip.routes.remove((route) => route === gone);
    this.routers = new Lifetimes(timers, MOST_ROUTERS, onLimit, (route) => {
      removeRoute(route);
      if (this.routers.values().length === 0) this.startSoliciting(FIRST_SOLICITATION_INTERVAL_MS);
    });
    this.subnets = new Lifetimes(timers, MOST_PREFIXES, onLimit, removeRoute);
    this.addresses = new Lifetimes(timers, MOST_PREFIXES, onLimit, (address) => address.remove());
    this.nameServers = new Lifetimes(timers, MOST_NAME_SERVERS, onLimit);
    this.searchNames = new Lifetimes(timers, MOST_SEARCH_NAMES, onLimit);
    this.solicitationTimer = new Timer(timers, undefined, () => this.solicit());
    ip.nameServices.add(this);
    this.renew();
  }

  get servers(): Address[] {
    return this.nameServers.values();
  }

  get search(): string[] {
    return this.searchNames.values();
  }

  renew(): void {
    this.startSoliciting(this.link.version.core.randomDelay(LONGEST_DELAY_MS));
  }

  stop(): void {
    for (const kind of [this.routers, this.subnets, this.addresses, this.nameServers, this.searchNames]) kind.clear();
    this.solicitationTimer.dispose();
    this.link.version.ip.nameServices.delete(this);
  }

  onAdvert({ source, destination }: Arrival, advert: RouterAdvert): void {
    this.adoptLinkSettings(advert);
    this.routers.renew(source, advert.lifetimeMs, () => this.routeThrough(source));
    for (const { value, lifetimeMs } of advert.nameServers) this.nameServers.renew(value, lifetimeMs, () => value);
    for (const { value, lifetimeMs } of advert.search) this.searchNames.renew(value, lifetimeMs, () => value);
    for (const prefix of advert.prefixes.filter(isAssignable)) {
      if (prefix.onLink)
        this.subnets.renew(formatPrefix(prefix), prefix.validMs, () => this.add(new Route(prefix, this.link.ifp)));
      if (prefix.autonomous) this.renewAddress(prefix, isMulticast(destination) ? LONGEST_DELAY_MS : 0);
    }
    if (advert.lifetimeMs > 0) this.solicitationTimer.stop();
  }

  /** It has said that it is a host now (RFC 4861 §7.2.5). */
  forgetRouter(address: Address): void {
    this.routers.delete(address);
  }

  private startSoliciting(delayMs: number): void {
    this.solicitationIntervalMs = FIRST_SOLICITATION_INTERVAL_MS;
    this.solicitationTimer.start(delayMs);
  }

  /** Until a router answers, ever more rarely. */
  private solicit(): void {
    const interval = this.solicitationIntervalMs;
    this.discovery.solicitRouters(this.link);
    this.solicitationTimer.start(0.9 * interval + this.link.version.core.randomDelay(0.2 * interval));
    this.solicitationIntervalMs = Math.min(2 * interval, LONGEST_SOLICITATION_INTERVAL_MS);
  }

  private adoptLinkSettings({ hopLimit, reachableMs, retryMs, mtu }: RouterAdvert): void {
    const { link } = this;
    if (hopLimit > 0) link.advertisedTtl = hopLimit;
    if (reachableMs > 0) link.neighbours.baseReachableMs = clamp(reachableMs, REACHABLE_MS);
    if (retryMs > 0) link.neighbours.retryMs = clamp(retryMs, RETRY_MS);
    if (mtu <= link.ifp.if_data.ifi_mtu) link.limitMtu(mtu);
  }

  private routeThrough(router: Address): Route {
    const route = new Route({ address: ANY_IPV6_ADDRESS, length: 0 }, this.link.ifp, router);
    return this.settings.takesDefaultRoute ? this.add(route) : route;
  }

  private add(route: Route): Route {
    this.link.version.ip.routes.add(route);
    return route;
  }

  /** RFC 4862 §5.5.3. By (e), no advert can leave an address less than two hours, if it had them. */
  private renewAddress({ address, length, validMs, preferredMs }: AdvertisedPrefix, longestDelayMs: number): void {
    if (length !== PREFIX_LENGTH || preferredMs > validMs || isUnspecified(address)) return;
    const lifetimeMs = Math.max(validMs, Math.min(this.addresses.remainingMs(address), TWO_HOURS_MS));
    const stable = this.addresses.renew(address, lifetimeMs, () => {
      const fresh = new StableAddress(this.link, address, this.settings.onUsable);
      fresh.formWithin(longestDelayMs);
      return fresh;
    });
    stable?.preferFor(preferredMs);
  }
}

function isAssignable({ address }: AdvertisedPrefix): boolean {
  return !isLinkLocal(address) && !isMulticast(address) && !isMapped(address);
}

function clamp(value: number, { min, max }: { min: number; max: number }): number {
  return Math.min(Math.max(value, min), max);
}
