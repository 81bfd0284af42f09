// One guest: a stack on its link that answers for every address, with a relay and the guest's services on top.
import type { Environment } from '../stack/core/environment.js';
import type { Logger } from '../stack/core/log.js';
import { Timer } from '../stack/core/timers.js';
import type { Layers } from '../stack/layers.js';
import { formatPrefix, readAddress } from '../stack/net/address-text.js';
import { type Address, ANY_ADDRESS, contains, familyOf } from '../stack/net/address.js';
import type { Driver, DriverPort } from '../stack/net/driver.js';
import { Socket } from '../stack/node/socket.js';
import { Stack } from '../stack/stack.js';
import { Listener } from '../stack/tcp/opening/listener.js';
import { ImpairedDriver } from './impairment.js';
import { GUEST_TUNABLES, MOST_FLOWS, patienceMs } from './limits.js';
import { GATEWAY_MAC, IPV4, type Subnet, subnetsFor } from './plan.js';
import { LearnedNames } from './policy/learned-names.js';
import type { FlowRecord, FlowReport } from './records.js';
import { EchoCarrier, UdpCarrier } from './relay/carriers.js';
import type { Flow } from './relay/flow.js';
import { Relay } from './relay/relay.js';
import { TcpFlow } from './relay/tcp-flow.js';
import { GuestRouter, type Shared } from './router.js';
import { advertise } from './services/adverts.js';
import { DhcpServer } from './services/dhcp.js';
import { serveDns } from './services/dns.js';

/** How long a guest that has ended may take to be heard out: in all, and while nothing moves. */
const MOST_DRAINING_MS = 20_000;
const STALLED_MS = 5000;
const SILENT_MS = 500;
const MOST_RECENT_FLOWS = 256;

export interface GuestOptions {
  readonly environment: Environment;
  readonly logger: Logger | undefined;
  /** Its addresses were set for it, and are those of the plan. */
  readonly isConfigured: boolean;
  readonly onFlow: (record: FlowRecord) => void;
}

export class Guest {
  readonly stack: Stack;
  readonly layers: Layers;
  readonly relay: Relay;
  readonly udp: UdpCarrier;
  /** The last flows that have ended. */
  private readonly recent: FlowRecord[] = [];
  private readonly router: GuestRouter;
  private readonly learned: LearnedNames;
  private dhcp: DhcpServer | null = null;
  private impaired: ImpairedDriver | null = null;

  constructor(
    private readonly shared: Shared,
    private readonly options: GuestOptions,
  ) {
    const { ipv6, sysctl } = shared.settings;
    this.stack = new Stack(
      { logger: options.logger, ipv6, sysctl: { ...GUEST_TUNABLES, ...sysctl } },
      options.environment,
    );
    const context = Stack.contextOf(this.stack);
    const { core } = (this.layers = context.layers);
    this.learned = new LearnedNames(core.scheduler);
    this.router = new GuestRouter(shared, this.learned, (tcb, server) =>
      Socket.accept(context, tcb, familyOf(tcb.localAddress), server),
    );
    this.relay = new Relay(this.layers, shared.host, {
      route: (flow) => this.router.route(flow),
      mostFlows: () => core.sysctl.read(MOST_FLOWS),
      patienceMs: (flow) => patienceMs(core.sysctl, flow),
      onEnd: (flow) => this.onEnd(flow),
      onLostDatagram: () => undefined,
    });
    this.udp = new UdpCarrier(this.relay);
  }

  async attach(driver: Driver): Promise<void> {
    const { stack, layers } = this;
    const { ipv6, impairment } = this.shared.settings;
    const subnets = subnetsFor(ipv6);
    const watched: Driver = { open: (port) => driver.open(this.watch(port)) };
    if (impairment !== null) this.impaired = new ImpairedDriver(layers.core, watched, impairment);
    const address = subnets.flatMap(({ gateway, dns, length }) =>
      [gateway, dns].map((own) => formatPrefix({ address: own, length })),
    );
    const { name, mtu } = await stack.attach(this.impaired ?? watched, { address, mac: GATEWAY_MAC });
    this.dhcp = new DhcpServer(mtu);
    await Promise.all([this.dhcp.serve(stack), serveDns(stack, this.relay, subnets, this.router.answer)]);
    for (const link of layers.ipv6.links.values()) if (link.ifp.if_xname === name) advertise(layers.ipv6, link);
    this.standIn();
  }

  /** Where a published port leads. */
  addressIn(subnet: Subnet): Address {
    if (this.options.isConfigured) return subnet.guest;
    const leased = subnet === IPV4 ? this.dhcp?.latest : null;
    const seen = (): Address[] =>
      this.stack.neighbours().flatMap(({ address, mac }) => (mac === null ? [] : (readAddress(address) ?? [])));
    return leased ?? seen().find((address) => contains(subnet, address)) ?? subnet.guest;
  }

  flows(): FlowReport[] {
    const open = [...this.relay.flows].map((flow) => ({ ...flow.describe(), open: true }));
    return [...this.recent.slice(-MOST_RECENT_FLOWS).map((record) => ({ ...record, open: false })), ...open];
  }

  /** The guest's programs have ended, but its kernel, the link and the relay may still hold what they wrote. */
  async drain(): Promise<void> {
    const { relay } = this;
    const startedAt = relay.now;
    let progress = { sent: NaN, at: startedAt };
    for (
      let pauseMs = 1;
      !relay.closed && relay.now < startedAt + MOST_DRAINING_MS;
      pauseMs = Math.min(pauseMs + 1, 50)
    ) {
      await this.pause(pauseMs);
      const flows = [...relay.flows];
      const undelivered = flows.reduce((sum, flow) => sum + flow.undelivered(), 0);
      const sent = flows.reduce((sum, flow) => sum + flow.bytesSent, -undelivered);
      if (sent !== progress.sent) progress = { sent, at: relay.now };
      const isBusy = undelivered > 0 || this.impaired?.holdsFramesOfGuest === true;
      if (!isBusy && !flows.some((flow) => flow.awaitsGuest)) return;
      // A connection that stays open and silent belongs to a process that was left behind, unless the link loses frames.
      const delayMs = this.shared.settings.impairment?.delayMs ?? 0;
      if (relay.now - progress.at > (isBusy || this.impaired !== null ? STALLED_MS + 2 * delayMs : SILENT_MS)) return;
    }
  }

  async close(): Promise<void> {
    this.relay.close();
    this.wake();
    await this.stack.close();
  }

  private wake = (): void => undefined;

  private pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
      new Timer(this.layers.core.scheduler.timers, undefined, resolve).start(ms);
    });
  }

  /** From now on, what no service of ours is bound for becomes a flow. */
  private standIn(): void {
    const { relay } = this;
    const { ip, tcp, udp } = this.layers;
    ip.standIn = { onEcho: new EchoCarrier(relay).input };
    tcp.defaultListener = new Listener(tcp, ANY_ADDRESS, 0, Infinity, false);
    tcp.defaultListener.hold = (syn) => TcpFlow.forSyn(relay, syn);
    udp.defaultEndpoint = this.udp.endpoint;
  }

  /** Whoever is on the link after it has been down inherits nothing. */
  private watch(port: DriverPort): DriverPort {
    const linkChanged: DriverPort['linkChanged'] = (link) => {
      port.linkChanged?.(link);
      if (link.up !== false) return;
      this.layers.core.scheduler.upcall(() => {
        this.relay.abortAll();
        this.learned.clear();
        this.dhcp?.clear();
      });
    };
    return Object.assign(Object.create(port) as DriverPort, { linkChanged });
  }

  private onEnd(flow: Flow): void {
    const record = flow.describe();
    if (this.recent.push(record) >= 2 * MOST_RECENT_FLOWS) this.recent.splice(0, MOST_RECENT_FLOWS);
    this.layers.core.scheduler.upcall(() => this.options.onFlow(record));
  }
}
