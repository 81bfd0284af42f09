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
import type { InterfaceInfo, Logger } from '../../index.js';
import { IPV6_MIN_MTU } from '../../stack/ip/protocols.js';
import { contains, isIpv6, isLinkLocal, type Prefix } from '../../stack/net/address.js';
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';
import { messageOf } from '../failure.js';
import type { Settings } from './settings.js';

/** Changes come in bunches, and what holds between two of them is not worth a warning. */
const SETTLING_MS = 200;

/** Warns of each obstacle once, when it appears. None ends the daemon, since the next change may remove it. */
export class Reachability {
  readonly #index: number;
  readonly #events: NetworkEvents;
  #known: string[] = [];
  #mtu: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly libc: Libc,
    private readonly logger: Logger,
    private readonly settings: Settings,
    private readonly own: InterfaceInfo,
  ) {
    const checkSoon = (): void => void (this.#timer ??= setTimeout(() => this.#check(), SETTLING_MS).unref());
    const groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE;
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
      if (link === null) return;
      this.#noteMtu(link.mtu);
      this.#report(this.#obstaclesOn(link));
    } catch (error) {
      this.logger.debug({ error: messageOf(error) }, 'cannot check the link');
    }
  }

  #noteMtu(mtu: number): void {
    if (mtu !== (this.#mtu ?? mtu)) this.logger.info({ interface: this.own.name, mtu }, "the device's MTU has changed");
    this.#mtu = mtu;
  }

  #report(obstacles: string[]): void {
    const fields = { interface: this.own.name };
    for (const obstacle of obstacles) if (!this.#known.includes(obstacle)) this.logger.warn(fields, obstacle);
    if (obstacles.length === 0 && this.#known.length > 0) this.logger.info(fields, 'the link is in order again');
    this.#known = obstacles;
  }

  #obstaclesOn(link: HostLink): string[] {
    const { driver, ipv6, addresses, hostAddresses } = this.settings;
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
    const host = this.settings.hostAddresses.find((each) => contains({ address, length }, each.address));
    if (host === undefined || route === link.index) return undefined;
    const advice = contains(host, address)
      ? `it needs ${formatPrefix(host)} there, and no other route in the way ("ip route get ${text}")`
      : `--host-address ${formatPrefix(host)} does not cover it, so use ${formatPrefix({ ...host, length })}`;
    return `the host has no route to ${text} through ${link.name}: ${advice}`;
  }
}

export function bridgeAdvice(libc: Libc, { name, master }: HostLink): string {
  const bridge = readLink(libc, master)?.name ?? 'a bridge';
  return `${name} is a port of ${bridge}, so an address on it is of no use: use --host-address none, and --gateway for a default route`;
}
