// The stack under test, with two devices that lead nowhere and a clock that the fuzzer moves.
import assert from 'node:assert/strict';
import { VirtualClock, VirtualEnvironment } from '../../drivers/sim/clock.js';
import { readCard } from '../../drivers/sim/host-options.js';
import { SoftwareNic } from '../../drivers/sim/nic.js';
import { CSUM_DATA_VALID, CSUM_PSEUDO_HDR, m_devget } from '../../mbuf/internal.js';
import { Attachment } from '../../stack/configuration/attachment.js';
import { VALID_SUM } from '../../stack/ip/checksum.js';
import { IPPROTO_IGMP, IPPROTO_TCP } from '../../stack/ip/protocols.js';
import { Layers } from '../../stack/layers.js';
import { formatAddress, parsePrefix } from '../../stack/net/address-text.js';
import type { Address } from '../../stack/net/address.js';
import type { Flow } from '../../stack/socket/connection-table.js';
import type { State } from '../../stack/tcp/tcb.js';
import type { Connection } from '../../stack/tcp/tcp.js';
import type { Dice } from './dice.js';
import { IP_START, ipHeaderOf, STACK_MAC } from './frames.js';
import { checkInvariants, checkSentFrame } from './invariants.js';
import { oddChain } from './mutate.js';
import type { Traffic } from './traffic.js';

export type TcpState = State | 'LISTEN' | 'TIME-WAIT';
/** How far a frame got: to a protocol, to the TCP state that was to process it, or to neither. */
export type Reach =
  | TcpState
  | keyof typeof MILESTONES
  | 'ICMP'
  | 'ICMPv6'
  | 'IGMP'
  | 'UDP'
  | 'DHCP'
  | 'DNS'
  | 'gateway'
  | 'dropped earlier';

/** What counters show that a frame has got to. */
const MILESTONES = {
  ARP: ({ ipv4: { resolver } }) => resolver.counters.requestsReceived + resolver.counters.repliesReceived,
  ND: ({ ipv6: { resolver } }) => resolver.counters.solicitationsReceived + resolver.counters.advertsReceived,
  SLAAC: ({ ipv6 }) => ipv6.resolver.counters.routerAdvertsReceived,
  MLD: ({ ipv6 }) => ipv6.groupProtocol.counters.queriesReceived,
  forwarding: ({ ipv4, ipv6 }) => ipv4.counters.forwarded + ipv6.counters.forwarded,
  reassembly: ({ ipv4, ipv6 }) =>
    ipv4.counters.fragmentsReceived -
    ipv4.counters.reassembled +
    ipv6.counters.fragmentsReceived -
    ipv6.counters.reassembled,
} satisfies Record<string, (layers: Layers) => number>;

const MILESTONE_NAMES = Object.keys(MILESTONES) as (keyof typeof MILESTONES)[];
const ALL_OFFLOADS = readCard({ offload: true }, '').nic.hwassist;
const QUOTED_BYTES = 68;
const MOST_EVENTS_IN_ONE_WAIT = 100_000;

export function stateOf(connection: Connection): TcpState {
  if (connection.kind === 'tcb') return connection.state;
  return connection.kind === 'halfOpen' ? 'SYN-RECEIVED' : 'TIME-WAIT';
}

export class Target {
  readonly layers: Layers;
  /** The start of the last IP packet sent, for ICMP errors to quote. */
  lastSent: Buffer = Buffer.alloc(QUOTED_BYTES);
  private readonly clock = new VirtualClock();
  private readonly port: Attachment;
  private reach: Reach = 'dropped earlier';
  private askedForPeer = false;

  constructor(
    private readonly dice: Dice,
    readonly traffic: Traffic,
  ) {
    const [near, far] = traffic.addresses;
    this.layers = new Layers(new VirtualEnvironment(this.clock, dice.fork()), undefined);
    this.layers.core.sysctl.set('net.inet6.ip6.dad_count', 0);
    this.port = this.attach('fuzz0', near, traffic.peer);
    const farPort = this.attach('fuzz1', far);
    this.layers.core.sysctl.set('net.inet6.ip6.dad_count', 1);
    this.watchTransports();
    this.deliver(traffic.introduction(false, traffic.peer, traffic.stack));
    const fromBeyond = traffic.introduction(false, traffic.beyond, parsePrefix(far[0], 'address').address);
    this.act(() => farPort.input(oddChain(dice, fromBeyond)));
  }

  get now(): number {
    return this.clock.now;
  }

  /** Given a segment size, the device vouches for the frame, as a virtual one does for a burst. */
  deliver(frame: Buffer, segmentSize = 0): Reach {
    const { dice, layers } = this;
    const m = (dice.chance(0.25) ? null : m_devget(frame, frame.length, 0, null)) ?? oddChain(dice, frame);
    const vouched = { csum_flags: CSUM_DATA_VALID | CSUM_PSEUDO_HDR, csum_data: VALID_SUM, tso_segsz: segmentSize };
    if (segmentSize > 0) Object.assign(m.m_pkthdr, vouched);
    const before = MILESTONE_NAMES.map((name) => MILESTONES[name](layers));
    this.reach = 'dropped earlier';
    this.act(() => this.port.input(m));
    return MILESTONE_NAMES.find((name, index) => MILESTONES[name](layers) !== before[index]) ?? this.reach;
  }

  /** Does something within a turn of the stack, and checks the stack afterwards. */
  act(action: () => void): void {
    this.port.batch(action);
    checkInvariants(this.layers.tcp);
  }

  wait(ms: number): void {
    const { traffic } = this;
    const end = this.clock.now + ms;
    for (let events = 0; this.clock.step(end); events++) {
      assert(events < MOST_EVENTS_IN_ONE_WAIT, 'the timers never rest');
      checkInvariants(this.layers.tcp);
      if (this.askedForPeer && this.dice.chance(0.9))
        this.deliver(traffic.introduction(true, traffic.peer, traffic.stack));
      this.askedForPeer = false;
    }
    this.clock.now = end;
  }

  private attach(name: string, address: string[], gateway?: Address): Attachment {
    const { dice } = this;
    const mtu = dice.pick(this.traffic.mtus);
    const hwassist = dice.pick([0, dice.int32() & ALL_OFFLOADS]);
    const options = { address, mac: STACK_MAC, gateway: gateway === undefined ? undefined : formatAddress(gateway) };
    const port = new Attachment(this.layers, options, (_, error) => assert.fail(error));
    port.complete(new SoftwareNic({ name, mtu, hwassist, checks: 0 }, ({ bytes }) => this.onSent(bytes, mtu)));
    return port;
  }

  private onSent(frame: Buffer, mtu: number): void {
    const header = ipHeaderOf(frame);
    const isDiscovery = header === null || header.ttl === 255;
    const { ip } = this.layers;
    checkSentFrame(frame, mtu, header !== null && !ip.isLocal(header.source) && MILESTONES.forwarding(this.layers) > 0);
    if (isDiscovery) this.askedForPeer = true;
    else if (header.ttl > 1) this.lastSent = Buffer.concat([frame.subarray(IP_START)], QUOTED_BYTES);
  }

  /** A segment has reached a state once TCP has parsed it and looks for its connection. */
  private watchTransports(): void {
    const { ip, tcp, udp } = this.layers;
    let parsingSegment = false;
    for (const { transports, family } of ip.versions) {
      for (const [protocol, transport] of transports) {
        const control = protocol === IPPROTO_IGMP ? 'IGMP' : family === 4 ? 'ICMP' : 'ICMPv6';
        transports.set(protocol, {
          onFailure: (failure) => transport.onFailure(failure),
          input: (m, arrival) => {
            parsingSegment = protocol === IPPROTO_TCP;
            if (!parsingSegment) this.reach = transport === udp ? 'UDP' : control;
            transport.input(m, arrival);
            parsingSegment = false;
          },
        });
      }
    }
    const find = tcp.connections.find.bind(tcp.connections);
    tcp.connections.find = (flow: Flow) => {
      const found = find(flow);
      const otherwise = tcp.listeners.at(flow.localPort).length > 0 ? 'LISTEN' : 'CLOSED';
      if (parsingSegment) this.reach = found === null ? otherwise : stateOf(found);
      parsingSegment = false;
      return found;
    };
  }
}
