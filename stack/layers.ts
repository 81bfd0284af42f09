import { Core } from './core/core.js';
import { createCounters } from './core/counters.js';
import type { Environment } from './core/environment.js';
import type { Logger } from './core/log.js';
import { DHCP_COUNTERS } from './dhcp/counters.js';
import { Resolver } from './dns/resolver.js';
import { Ip } from './ip/ip.js';
import { Ipv4 } from './ipv4/ipv4.js';
import { Ipv6 } from './ipv6/ipv6.js';
import { Ethernet } from './net/ethernet.js';
import { Tcp } from './tcp/tcp.js';
import { Udp } from './udp/udp.js';

/** The protocols of one stack. Each registers with the one below it. */
export class Layers {
  readonly core: Core;
  readonly ethernet: Ethernet;
  readonly ip: Ip;
  readonly ipv4: Ipv4;
  /** Idle until `ip.turnOn` is given it. */
  readonly ipv6: Ipv6;
  readonly udp: Udp;
  readonly tcp: Tcp;
  readonly resolver: Resolver;
  /** Shared by the clients of all interfaces. */
  readonly dhcpCounters = createCounters(DHCP_COUNTERS);

  constructor(environment: Environment, logger: Logger | undefined) {
    this.core = new Core(environment, logger);
    this.ethernet = new Ethernet(this.core);
    this.ip = new Ip(this.core, this.ethernet);
    this.ipv4 = new Ipv4(this.ip);
    this.ipv6 = new Ipv6(this.ip);
    this.udp = new Udp(this.core, this.ip);
    this.tcp = new Tcp(this.core, this.ip);
    this.resolver = new Resolver(this.core, this.ip, this.udp, this.tcp);
    this.ip.turnOn(this.ipv4);
    this.ip.addresses.listeners.add(({ address }, change) => {
      if (change === 'removed') this.tcp.abortAll(({ localAddress }) => localAddress === address);
    });
  }
}
