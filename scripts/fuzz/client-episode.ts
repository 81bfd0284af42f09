// One stack's life as the client of a DHCP server and a name server, whose replies answer its requests but are garbled.
import assert from 'node:assert/strict';
import { VirtualClock, VirtualEnvironment } from '../../drivers/sim/clock.js';
import { SoftwareNic } from '../../drivers/sim/nic.js';
import { configureMbufs } from '../../mbuf/internal.js';
import { Attachment } from '../../stack/configuration/attachment.js';
import { DhcpClient } from '../../stack/dhcp/client.js';
import { DHCP_CLIENT_PORT, DHCP_SERVER_PORT, type DhcpMessage, readDhcp } from '../../stack/dhcp/message.js';
import { AliasChain } from '../../stack/dns/aliases.js';
import { resultOf, TYPES } from '../../stack/dns/results.js';
import { DNS_PORT } from '../../stack/dns/servers.js';
import { IP_HEADER_BYTES, IPPROTO_UDP } from '../../stack/ip/protocols.js';
import { ARP_REQUEST } from '../../stack/ipv4/arp-packet.js';
import { IP_PROTOCOL_OFFSET } from '../../stack/ipv4/header.js';
import { Layers } from '../../stack/layers.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { LIMITED_BROADCAST } from '../../stack/net/address.js';
import { ETHERTYPE_IP, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';
import type { Ifnet } from '../../stack/net/ifnet.js';
import { UDP_HEADER_BYTES } from '../../stack/udp/udp.js';
import { Dice } from './dice.js';
import { arpFrame, be16, IP_START, ipFrame, PEER_ADDRESS, STACK_ADDRESS, STACK_MAC } from './frames.js';
import { checkNothingIsLeft, checkSentFrame } from './invariants.js';
import { oddChain } from './mutate.js';
import { dhcpReply, dnsReply, garble, NAMES } from './replies.js';
import type { Reach } from './target.js';

const MTU = 1500;
const UDP_START = IP_START + IP_HEADER_BYTES;
const [DHCP_OPTIONS_START, DNS_RECORDS_START] = [240, 24];
const MOST_EVENTS_A_SECOND = 100;

export class ClientEpisode {
  private readonly clock = new VirtualClock();
  private readonly dice: Dice;
  private readonly layers: Layers;
  private readonly port: Attachment;
  private readonly ifp: Ifnet;
  private request: DhcpMessage | null = null;
  private query: { port: number; bytes: Buffer } | null = null;
  private unanswered = 0;

  constructor(
    private readonly seed: number,
    private framesLeft: number,
    private readonly onFrame: (reach: Reach) => void,
  ) {
    this.dice = new Dice(seed);
    this.layers = new Layers(new VirtualEnvironment(this.clock, this.dice.fork()), undefined);
    const nic = new SoftwareNic({ name: 'fuzz0', mtu: MTU, hwassist: 0, checks: 0 }, ({ bytes }) => this.onSent(bytes));
    const address = [`${formatAddress(STACK_ADDRESS)}/24`, 'dhcp'];
    this.port = new Attachment(this.layers, { address, mac: STACK_MAC }, (_, error) => assert.fail(error));
    this.ifp = this.port.complete(nic);
  }

  run(): void {
    const { dice, layers } = this;
    configureMbufs({ seed: this.seed, allocationFailureRate: dice.pick([0, 0, 0.02]) });
    try {
      while (this.framesLeft > 0) this.step();
    } finally {
      configureMbufs({ allocationFailureRate: 0 });
    }
    this.wait(60_000);
    assert.equal(this.unanswered, 0, 'every question gets one outcome');
    this.port.batch(() => layers.ip.detach(this.ifp));
    this.wait(3_600_000);
    assert.deepEqual([layers.udp.endpoints.all(), [...layers.ip.nameServices]], [[], []], 'sockets or servers leaked');
    checkNothingIsLeft(layers);
  }

  private step(): void {
    const { dice, request, query } = this;
    if (dice.chance(0.3)) this.wait(dice.size(dice.chance(0.9) ? 12 : 18));
    if (dice.chance(0.05)) this.port.batch(() => this.port.linkChanged({ up: true }));
    if (dice.chance(0.4)) this.ask();
    if (request !== null && dice.chance(0.4)) {
      const reply = garble(dice, dhcpReply(dice, request), DHCP_OPTIONS_START);
      this.send('DHCP', DHCP_SERVER_PORT, DHCP_CLIENT_PORT, reply);
    } else if (query !== null) {
      this.send('DNS', DNS_PORT, query.port, garble(dice, dnsReply(dice, query.bytes), DNS_RECORDS_START));
      if (dice.chance(0.5)) this.query = null;
    }
    this.checkLease();
  }

  private ask(): void {
    const question = { name: this.dice.pick(NAMES), type: this.dice.pick(TYPES) };
    this.unanswered++;
    this.deliver(arpFrame(ARP_REQUEST, PEER_ADDRESS, STACK_ADDRESS));
    this.port.batch(() =>
      this.layers.resolver.ask([{ address: PEER_ADDRESS, port: DNS_PORT }], question, (reply) => {
        this.unanswered--;
        if (typeof reply === 'string') return;
        resultOf('ANY', reply.answers, false);
        resultOf(question.type, new AliasChain(question.name).follow(reply.answers, question.type), false);
      }),
    );
  }

  private send(protocol: 'DHCP' | 'DNS', from: number, to: number, message: Buffer): void {
    const header = Buffer.of(...be16(from), ...be16(to), ...be16(UDP_HEADER_BYTES + message.length), 0, 0);
    const destination = protocol === 'DHCP' ? LIMITED_BROADCAST : STACK_ADDRESS;
    const before = this.layers.udp.counters.delivered;
    this.deliver(ipFrame(IPPROTO_UDP, Buffer.concat([header, message]), { destination }));
    this.onFrame(this.layers.udp.counters.delivered > before ? protocol : 'dropped earlier');
    this.framesLeft--;
  }

  private deliver(frame: Buffer): void {
    const m = oddChain(this.dice, frame);
    this.port.batch(() => this.port.input(m));
  }

  private wait(ms: number): void {
    const end = this.clock.now + ms;
    for (let events = 0; this.clock.step(end); events++) {
      assert(events < MOST_EVENTS_A_SECOND * (1 + ms / 1000), 'the timers never rest');
    }
    this.clock.now = end;
    this.port.batch(() => undefined);
  }

  private checkLease(): void {
    const link = this.layers.ipv4.links.get(this.ifp);
    assert(link?.source instanceof DhcpClient);
    const { binding } = link.source;
    assert.equal(link.addresses.length, binding === null ? 1 : 2, 'there is a leased address while there is a lease');
    if (binding === null) assert.equal(this.layers.ip.routes.all.length, 2, "a lease's routes go with it");
    else assert(this.clock.now <= binding.start + binding.lease.durationMs + 1, 'no lease is used beyond its end');
  }

  private onSent(frame: Buffer): void {
    checkSentFrame(frame, MTU);
    if (frame.readUint16BE(ETHERTYPE_OFFSET) !== ETHERTYPE_IP) return;
    if (frame[IP_START + IP_PROTOCOL_OFFSET] !== IPPROTO_UDP) return;
    const [port, bytes] = [frame.readUint16BE(UDP_START), Buffer.from(frame.subarray(UDP_START + UDP_HEADER_BYTES))];
    if (port === DHCP_CLIENT_PORT) this.request = readDhcp(bytes);
    else this.query = { port, bytes };
  }
}
