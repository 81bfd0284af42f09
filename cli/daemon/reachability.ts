// Whether the stack can be reached, asked of the kernel at the start and whenever a link, address or route changes.
import { routeTo } from '../../drivers/linux/host-addresses.js';
import { HostInterface } from '../../drivers/linux/host-interface.js';
import { type HostLink, readLink } from '../../drivers/linux/host-link.js';
import type { Libc } from '../../drivers/linux/libc.js';
import {
  NetworkEvents,
  RTMGRP_IPV4_IFADDR,
  RTMGRP_IPV4_ROUTE,
  RTMGRP_IPV6_IFADDR,
  RTMGRP_IPV6_ROUTE,
  RTMGRP_LINK,
} from '../../drivers/linux/network-events.js';
import { type InterfaceInfo, type Logger, Stack } from '../../index.js';
import { findInterface } from '../../stack/configuration/routes.js';
import { IPV6_MIN_MTU } from '../../stack/ip/protocols.js';
import { ANY_ADDRESS, contains, familyOf, isIpv6, isLinkLocal, type Prefix } from '../../stack/net/address.js';
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';
import { messageOf } from '../failure.js';
import { ofFamily } from './addresses.js';
import { givenByNetwork } from './attach.js';
import type { Daemon } from './context.js';
import { deadEnds } from './dead-ends.js';
import type { Settings } from './settings.js';

/** Changes come in bunches, and what holds between two of them is not worth a warning. */
const SETTLING_MS = 200;

/** Warns of each obstacle once, when it appears. None ends the daemon, since the next change may remove it. */
export class Reachability {
  readonly #stack: Stack;
  readonly #logger: Logger;
  readonly #index: number;
  readonly #events: NetworkEvents;
  #known: string[] = [];
  #wasUp = false;
  #mtu: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly libc: Libc,
    daemon: Daemon,
    private readonly settings: Settings,
    private readonly own: InterfaceInfo,
  ) {
    const checkSoon = (): void => void (this.#timer ??= setTimeout(() => this.#check(), SETTLING_MS).unref());
    const groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE;
    this.#stack = daemon.stack.on('address', checkSoon);
    this.#logger = daemon.logger;
    this.#index = new HostInterface(libc, own.name).index ?? -1;
    this.#events = new NetworkEvents(libc, groups, { onMessage: checkSoon, onOverflow: checkSoon });
    this.#check();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#events.close();
  }

  #check(): void {
    this.#timer = undefined;
    try {
      const link = readLink(this.libc, this.#index);
      const own = this.#stack.interfaces().find(({ name }) => name === this.own.name);
      if (link === null || own === undefined) return;
      this.#noteMtu(link.mtu);
      if (link.up && !this.#wasUp) this.#askForRivals();
      this.#wasUp = link.up;
      const given = givenByNetwork(own, this.settings);
      const onLink = this.#obstaclesOn(link, [...this.settings.addresses, ...given]);
      this.#report(onLink.length > 0 ? onLink : deadEnds(this.#stack, this.settings, given));
    } catch (error) {
      this.#logger.debug({ error: messageOf(error) }, 'cannot check the link');
    }
  }

  /** Linux answers a probe for its address (RFC 5227), but not an announcement. ARP warns of the answer. */
  #askForRivals(): void {
    if (this.settings.hostAddresses.length > 0) return;
    const { layers } = Stack.contextOf(this.#stack);
    const ifp = findInterface(layers, this.own.name);
    for (const { address } of ofFamily(this.settings.addresses, 4))
      layers.ipv4.resolver.request(ifp, ANY_ADDRESS, address);
  }

  #noteMtu(mtu: number): void {
    if (mtu !== (this.#mtu ?? mtu))
      this.#logger.info({ interface: this.own.name, mtu }, "the device's MTU has changed");
    this.#mtu = mtu;
  }

  #report(obstacles: string[]): void {
    const fields = { interface: this.own.name };
    for (const obstacle of obstacles) if (!this.#known.includes(obstacle)) this.#logger.warn(fields, obstacle);
    if (obstacles.length === 0 && this.#known.length > 0) this.#logger.info(fields, 'the link is in order again');
    this.#known = obstacles;
  }

  #obstaclesOn(link: HostLink, addresses: Prefix[]): string[] {
    const { driver, ipv6, hostAddresses } = this.settings;
    if (!link.up) return [`${link.name} is down or has no carrier: nothing reaches the stack until it is back`];
    if (driver === 'tap' && link.mac === this.own.mac) {
      return [`${link.name} has taken the stack's MAC address, ${link.mac}: give it another, or use another --mac`];
    }
    if (ipv6 && link.mtu < IPV6_MIN_MTU)
      return [`${link.name} has an MTU of ${link.mtu}, and IPv6 needs ${IPV6_MIN_MTU}`];
    // The routes of a VRF are in a table of its own.
    if (link.masterKind === 'vrf') return [];
    if (link.master !== 0 && hostAddresses.length > 0) return [bridgeAdvice(this.libc, link)];
    return addresses.flatMap((prefix) => this.#obstacleTo(prefix, link) ?? []);
  }

  #obstacleTo({ address, length }: Prefix, link: HostLink): string | undefined {
    if (isIpv6(address) && isLinkLocal(address)) return undefined;
    const text = formatAddress(address);
    const route = routeTo(this.libc, address);
    if (route === 'local') return `the host has ${text} too: remove it there, or choose another with --address`;
    const hosts = ofFamily(this.settings.hostAddresses, familyOf(address));
    if (hosts.length === 0 || route === link.index) return undefined;
    return `the host has no route to ${text} through ${link.name}: ${routeAdvice({ address, length }, hosts)}`;
  }
}

function routeAdvice(own: Prefix, hosts: Prefix[]): string {
  const host = hosts.find(({ address }) => contains(own, address));
  if (host === undefined) return 'add one, or give --host-address an address in that subnet too';
  return contains(host, own.address)
    ? `it needs ${formatPrefix(host)} there, and no other route in the way ("ip route get ${formatAddress(own.address)}")`
    : `--host-address ${formatPrefix(host)} does not cover it, so use ${formatPrefix({ ...host, length: own.length })}`;
}

export function bridgeAdvice(libc: Libc, { name, master }: HostLink): string {
  const bridge = readLink(libc, master)?.name ?? 'a bridge';
  return `${name} is a port of ${bridge}, so an address on it is of no use: use --host-address none, and --gateway for a default route`;
}
