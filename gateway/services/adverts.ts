// Router adverts for the guest (RFC 4861 §6.2), with its prefix and its name server.
import { Timer } from '../../stack/core/timers.js';
import type { Link } from '../../stack/ip/link.js';
import type { Ipv6 } from '../../stack/ipv6/ipv6.js';
import { ALL_ROUTERS, type Ipv6Address } from '../../stack/net/ipv6-address.js';
import { IPV6 } from '../plan.js';

const INTERVAL_MS = 600_000;
/** The longest that §6.2.1 allows, for the sake of a guest that is paused for a while. */
const LIFETIME_MS = 9_000_000;
/** §6.2.6 asks for three seconds, to spare a shared link. This one is the guest's alone, and it is waiting. */
const SHORTEST_GAP_MS = 100;

export function advertise(ipv6: Ipv6, link: Link): void {
  const { scheduler } = ipv6.core;
  const prefix = { address: IPV6.address as Ipv6Address, length: IPV6.length, onLink: true, autonomous: true };
  let sentAt = -Infinity;
  const timer = new Timer(scheduler.timers, undefined, () => {
    sentAt = scheduler.now;
    timer.start(INTERVAL_MS);
    ipv6.resolver.advertiseRouter(link, {
      lifetimeMs: LIFETIME_MS,
      mtu: link.mtu,
      prefixes: [{ ...prefix, validMs: Infinity, preferredMs: Infinity }],
      nameServers: [{ value: IPV6.dns as Ipv6Address, lifetimeMs: LIFETIME_MS }],
    });
  });
  link.groups.require(ALL_ROUTERS);
  ipv6.resolver.onRouterSolicitation = () => timer.startAt(Math.max(scheduler.now, sentAt + SHORTEST_GAP_MS));
  timer.start(0);
}
