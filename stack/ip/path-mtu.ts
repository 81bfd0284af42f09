import type { Core } from '../core/core.js';
import { integerTunable } from '../core/sysctl.js';
import { Timer } from '../core/timers.js';
import { type Address, isIpv6 } from '../net/address.js';
import { IPV6_MIN_MTU } from './protocols.js';

const EXPIRY = integerTunable('net.inet.ip.pmtu_expire', {
  default: 600,
  min: 1,
  max: 86_400,
  description: 'Seconds after which a lowered path MTU is tried at full size again',
});

const MOST_DESTINATIONS = 1024;

/** No ICMP error lowers an IPv4 path's MTU below this (RFC 5927; the figure is Linux's). Routers may fragment from there on. */
export const SMALLEST_PATH_MTU = 552;

/** RFC 1191 §7: the MTUs in common use, for a router that does not name its own. */
const PLATEAUS = [32_000, 17_914, 8166, 4352, 2002, 1492, 1006, 508, 296];

export function plateauBelow(packetLength: number): number {
  return PLATEAUS.find((mtu) => mtu < packetLength) ?? 68;
}

/** The destinations whose path has a smaller MTU than our link (RFC 1191, RFC 8201). */
export class PathMtuCache {
  private readonly entries = new Map<Address, { mtu: number; timer: Timer<Address> }>();

  constructor(
    private readonly core: Core,
    private readonly onChange: () => void,
  ) {}

  get(destination: Address, linkMtu: number): number {
    if (this.entries.size === 0) return linkMtu;
    return Math.min(linkMtu, this.entries.get(destination)?.mtu ?? linkMtu);
  }

  lower(destination: Address, reported: number): void {
    const mtu = Math.max(reported, isIpv6(destination) ? IPV6_MIN_MTU : SMALLEST_PATH_MTU);
    if (mtu >= this.get(destination, Infinity)) return;
    this.forget(destination);
    const [oldest] = this.entries.keys();
    if (oldest !== undefined && this.entries.size >= MOST_DESTINATIONS) this.forget(oldest);
    const timer = new Timer(this.core.scheduler.timers, destination, this.forget);
    timer.start(this.core.sysctl.read(EXPIRY) * 1000);
    this.entries.set(destination, { mtu, timer });
    this.onChange();
  }

  private readonly forget = (destination: Address): void => {
    this.entries.get(destination)?.timer.dispose();
    this.entries.delete(destination);
    this.onChange();
  };
}
