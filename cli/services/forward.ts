// --forward: a port of the stack that leads to a socket of the host, on the gateway's relay.
import { lookup } from 'node:dns/promises';
import { getSystemErrorMap } from 'node:util';
import type { Host } from '../../drivers/host/host.js';
import { openHost } from '../../drivers/host/open.js';
import { UdpCarrier } from '../../gateway/relay/carriers.js';
import type { Flow, Way } from '../../gateway/relay/flow.js';
import { Relay, type Router } from '../../gateway/relay/relay.js';
import { TcpFlow } from '../../gateway/relay/tcp-flow.js';
import { Stack } from '../../index.js';
import { systemError } from '../../stack/core/errors.js';
import { integerTunable } from '../../stack/core/sysctl.js';
import { Task } from '../../stack/core/tasks.js';
import type { Layers } from '../../stack/layers.js';
import { readAddress } from '../../stack/net/address-text.js';
import { type Address, anyAddress, fromMapped, isIpv6, isLoopback } from '../../stack/net/address.js';
import { onStackClose } from '../../stack/node/context.js';
import { listen } from '../../stack/tcp/opening/listener.js';
import type { Daemon } from '../daemon/context.js';
import { limitedWarning, type Warning } from '../daemon/logger.js';
import type { Settings } from '../daemon/settings.js';
import { Failure, usageFailure } from '../failure.js';
import type { Forward } from '../values.js';

const MOST_CONNECTIONS = integerTunable('daemon.forward.tcp_connections', {
  default: 4096,
  min: 1,
  max: 1_000_000,
  description: 'Most connections of one TCP --forward; further ones are reset',
});

const IDLE_MS = integerTunable('daemon.forward.udp_idle_ms', {
  default: 60_000,
  min: 1,
  max: 86_400_000,
  description: 'How long a new flow of a UDP --forward may be silent before it is closed',
});

const MOST_FLOWS = integerTunable('daemon.forward.udp_flows', {
  default: 1024,
  min: 1,
  max: 65_536,
  description: 'Most flows of one UDP --forward; a further one closes the one that has been silent longest',
});

const BACKLOG = 511;
/** A little longer than Linux tries. */
const DIAL_MS = 135_000;

export async function startForwards(daemon: Daemon, { forwards, addresses }: Settings): Promise<void> {
  if (forwards.length === 0) return;
  const { layers, open } = Stack.contextOf(daemon.stack);
  const host = await openHost();
  const forwarders: Forwarder[] = [];
  open.add({
    [onStackClose]() {
      for (const { relay } of forwarders.splice(0)) relay.close();
      host.close();
    },
  });
  for (const forward of forwards)
    forwarders.push(new Forwarder(daemon, layers, host, forward, await targetOf(forward), forwarders));
  for (const forwarder of forwarders) {
    const { protocol, port } = forwarder.forward;
    if (forwarder.goesInCircles((address) => addresses.some((own) => own.address === address))) {
      throw usageFailure(`--forward of ${protocol} port ${port} leads back to itself: name a socket of the host`);
    }
    forwarder.listen();
  }
}

async function addressesOf(name: string): Promise<Address[]> {
  const found = await lookup(name, { all: true });
  return found.flatMap(({ address }) => readAddress(address) ?? []).map(fromMapped);
}

/** Null for a name that is looked up for each connection. */
async function targetOf({ protocol, host }: Forward): Promise<Address | null> {
  const literal = readAddress(host);
  if (literal !== null) return fromMapped(literal);
  if (protocol === 'tcp') return null;
  const addresses = await addressesOf(host).catch(() => []);
  // Nothing tells which of a name's addresses a UDP server is on, and IPv4 is the likelier.
  const target = addresses.find((address) => !isIpv6(address)) ?? addresses[0];
  if (target === undefined) throw new Failure(`cannot find the host ${host} of --forward: check its name`);
  return target;
}

class Forwarder implements Router {
  readonly relay: Relay;
  private readonly warning: Warning;

  constructor(
    private readonly daemon: Daemon,
    private readonly layers: Layers,
    host: Host,
    readonly forward: Forward,
    private readonly target: Address | null,
    private readonly all: readonly Forwarder[],
  ) {
    this.relay = new Relay(layers, host, this);
    this.warning = limitedWarning(
      daemon.logger,
      `cannot forward a ${forward.protocol === 'tcp' ? 'connection' : 'datagram'}`,
    );
  }

  listen(): void {
    const { core, ip, tcp, udp } = this.layers;
    const { protocol, port } = this.forward;
    const any = anyAddress(ip.speaks(6) ? 6 : 4);
    const listener =
      protocol === 'tcp' ? listen(tcp, any, port, BACKLOG) : udp.bind(new UdpCarrier(this.relay).endpoint, any, port);
    if (typeof listener === 'string') throw systemError(listener, 'listen', undefined, port);
    if (listener === null) return;
    listener.wakeup = new Task(core.scheduler.upcalls, undefined, () => {
      for (let tcb; (tcb = listener.accept()) !== null;) TcpFlow.forConnection(this.relay, tcb);
    });
  }

  /** Whether what it sends on would come back to a forward, and so on for ever. */
  goesInCircles(isOurs: (address: Address) => boolean, target = this.target, hops = 0): boolean {
    const { protocol, hostPort } = this.forward;
    if (target === null || isLoopback(target) || !isOurs(target)) return false;
    const next = this.all.find(({ forward }) => forward.protocol === protocol && forward.port === hostPort);
    return (
      next !== undefined && (hops > this.all.length || next.goesInCircles(isOurs, next.target ?? target, hops + 1))
    );
  }

  route(flow: Flow): Way | null | Promise<Way | null> {
    this.daemon.counters[flow.protocol === 'tcp' ? 'forwardConnections' : 'forwardFlows']++;
    flow.verdict = 'allowed';
    return this.target === null
      ? addressesOf(this.forward.host).then((all) => this.wayTo(all))
      : this.wayTo([this.target]);
  }

  mostFlows(): number {
    return this.layers.core.sysctl.read(this.forward.protocol === 'tcp' ? MOST_CONNECTIONS : MOST_FLOWS);
  }

  patienceMs({ protocol }: Flow): number {
    return protocol === 'tcp' ? DIAL_MS : this.layers.core.sysctl.read(IDLE_MS);
  }

  onEnd({ protocol, ending, verdict, reason }: Flow): void {
    const { counters } = this.daemon;
    if (protocol === 'udp') {
      if (ending === 'idle') counters.forwardFlowsExpired++;
      if (ending === 'evicted') counters.forwardFlowsEvicted++;
      if (ending === 'refused') this.onLostDatagram('ELOOP');
    } else if (ending === 'too many flows' || ending === 'evicted') {
      counters.forwardRefused++;
    } else if (verdict === 'failed' && ending !== 'ECANCELED') {
      counters.forwardFailures++;
      this.warn(ending === 'refused' ? 'ELOOP' : reason);
    }
  }

  onLostDatagram(code: string): void {
    this.daemon.counters.forwardDatagramsLost++;
    this.warn(code);
  }

  /** A name, or a lease, can close a circle at any time. */
  private wayTo(addresses: Address[]): Way | null {
    const isOurs = (address: Address): boolean => this.layers.ip.isLocal(address);
    return addresses.some((each) => this.goesInCircles(isOurs, each))
      ? null
      : { to: 'host', addresses, port: this.forward.hostPort };
  }

  private warn(code: string): void {
    const { port, host, hostPort } = this.forward;
    const error = MEANINGS.has(code) ? `${MEANINGS.get(code) ?? ''} (${code})` : code;
    this.warning({ port, target: `${host}:${hostPort}`, error });
  }
}

const MEANINGS = new Map(getSystemErrorMap().values());
