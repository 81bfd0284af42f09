// The stack under test, with a device that leads nowhere and a clock that the fuzzer moves.
import assert from 'node:assert/strict';
import { VirtualClock, VirtualEnvironment } from '../../drivers/sim/clock.js';
import { SoftwareNic } from '../../drivers/sim/nic.js';
import { CSUM_IP, CSUM_IP_FRAGS, CSUM_TCP, CSUM_TSO, CSUM_UDP, m_devget } from '../../mbuf/internal.js';
import { Attachment } from '../../stack/configuration/attachment.js';
import { IPPROTO_TCP } from '../../stack/ip/protocols.js';
import { Layers } from '../../stack/layers.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { ARP_REPLY, ARP_REQUEST } from '../../stack/ipv4/arp-packet.js';
import { ETHERTYPE_ARP, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';
import type { Flow } from '../../stack/socket/connection-table.js';
import type { State } from '../../stack/tcp/tcb.js';
import type { Connection } from '../../stack/tcp/tcp.js';
import type { Dice } from './dice.js';
import { arpFrame, IP_START, PEER_ADDRESS, STACK_ADDRESS, STACK_MAC } from './frames.js';
import { checkInvariants, checkSentFrame } from './invariants.js';
import { oddChain } from './mutate.js';

export type TcpState = State | 'LISTEN' | 'TIME-WAIT';
/** How far a frame got: to a protocol, to the TCP state that was to process it, or to neither. */
export type Reach = TcpState | 'ARP' | 'ICMP' | 'UDP' | 'DHCP' | 'DNS' | 'reassembly' | 'dropped earlier';

const MOST_EVENTS_IN_ONE_WAIT = 100_000;

export function stateOf(connection: Connection): TcpState {
  if (connection.kind === 'tcb') return connection.state;
  return connection.kind === 'halfOpen' ? 'SYN-RECEIVED' : 'TIME-WAIT';
}

export class Target {
  readonly layers: Layers;
  /** The start of the last IP packet sent, for ICMP errors to quote. */
  lastSent: Buffer = Buffer.alloc(28);
  private readonly clock = new VirtualClock();
  private readonly port: Attachment;
  private reach: Reach = 'dropped earlier';
  private askedForPeer = false;

  constructor(private readonly dice: Dice) {
    this.layers = new Layers(new VirtualEnvironment(this.clock, dice.fork()), undefined);
    const mtu = dice.pick([1500, 1500, 576, 9000]);
    const hwassist = dice.pick([0, dice.int32() & (CSUM_IP | CSUM_TCP | CSUM_UDP | CSUM_IP_FRAGS | CSUM_TSO)]);
    const nic = new SoftwareNic({ name: 'fuzz0', mtu, hwassist, checks: 0 }, ({ bytes }) => this.onSent(bytes, mtu));
    const options = { address: `${formatAddress(STACK_ADDRESS)}/24`, gateway: formatAddress(PEER_ADDRESS) };
    this.port = new Attachment(this.layers, { ...options, mac: STACK_MAC }, (_, error) => assert.fail(error));
    this.port.complete(nic);
    this.watchTransports();
    this.deliver(arpFrame(ARP_REQUEST, PEER_ADDRESS, STACK_ADDRESS));
  }

  get now(): number {
    return this.clock.now;
  }

  deliver(frame: Buffer): Reach {
    const { dice, layers } = this;
    const { resolver: arp, counters } = layers.ipv4;
    const m = (dice.chance(0.25) ? null : m_devget(frame, frame.length, 0, null)) ?? oddChain(dice, frame);
    const arpBefore = arp.counters.requestsReceived + arp.counters.repliesReceived;
    const fragmentsBefore = counters.fragmentsReceived;
    this.reach = 'dropped earlier';
    this.act(() => this.port.input(m));
    if (arp.counters.requestsReceived + arp.counters.repliesReceived > arpBefore) return 'ARP';
    const reach = this.reach as Reach;
    return reach === 'dropped earlier' && counters.fragmentsReceived > fragmentsBefore ? 'reassembly' : reach;
  }

  /** Does something within a turn of the stack, and checks the stack afterwards. */
  act(action: () => void): void {
    this.port.batch(action);
    checkInvariants(this.layers.tcp);
  }

  wait(ms: number): void {
    const end = this.clock.now + ms;
    for (let events = 0; this.clock.step(end); events++) {
      assert(events < MOST_EVENTS_IN_ONE_WAIT, 'the timers never rest');
      checkInvariants(this.layers.tcp);
      if (this.askedForPeer && this.dice.chance(0.9)) this.deliver(arpFrame(ARP_REPLY, PEER_ADDRESS, STACK_ADDRESS));
      this.askedForPeer = false;
    }
    this.clock.now = end;
  }

  private onSent(frame: Buffer, mtu: number): void {
    checkSentFrame(frame, mtu);
    if (frame.readUint16BE(ETHERTYPE_OFFSET) === ETHERTYPE_ARP) this.askedForPeer = true;
    else this.lastSent = frame.subarray(IP_START, IP_START + 48);
  }

  /** A segment has reached a state once TCP has parsed it and looks for its connection. */
  private watchTransports(): void {
    const { ipv4, tcp, udp } = this.layers;
    let parsingSegment = false;
    for (const [protocol, transport] of ipv4.transports) {
      ipv4.transports.set(protocol, {
        onFailure: (failure) => transport.onFailure(failure),
        input: (m, arrival) => {
          parsingSegment = protocol === IPPROTO_TCP;
          if (!parsingSegment) this.reach = transport === udp ? 'UDP' : 'ICMP';
          transport.input(m, arrival);
          parsingSegment = false;
        },
      });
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
