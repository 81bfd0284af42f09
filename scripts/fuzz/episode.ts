// One stack's life: conversations in every state among other traffic, and then the check that nothing is left.
import { configureMbufs } from '../../mbuf/internal.js';
import { IPPROTO_TCP, IPPROTO_UDP } from '../../stack/ip/protocols.js';
import { anyAddress, familyOf } from '../../stack/net/address.js';
import type { UdpEndpoint } from '../../stack/udp/endpoint.js';
import { join } from '../../stack/udp/memberships.js';
import { Conversation, TCP_STATES } from './conversation.js';
import { Dice } from './dice.js';
import { ipHeaderOf, tcpSegment, udpDatagram } from './frames.js';
import { checkNothingIsLeft } from './invariants.js';
import { IPV4_TRAFFIC } from './ipv4-traffic.js';
import { IPV6_TRAFFIC } from './ipv6-traffic.js';
import { mutate } from './mutate.js';
import { strangeSegment } from './segments.js';
import { type Reach, Target } from './target.js';

const UDP_PORT = 7;
const LONGER_THAN_ANY_TIMEOUT_MS = 3 * 3600 * 1000;

/** Small limits, so that a short episode meets them. */
const TUNABLES: [name: string, value: number | string][] = [
  ['net.inet.tcp.cc.algorithm', 'newreno'],
  ['net.inet.tcp.cc.algorithm', 'bbr'],
  ['net.inet.tcp.recvspace', 4096],
  ['net.inet.tcp.sendspace', 4096],
  ['net.inet.tcp.reass.maxbytes', 8192],
  ['net.inet.tcp.maxtcptw', 1],
  ['net.inet.ip.maxfragpackets', 2],
  ['net.inet.ip.maxfragsperpacket', 4],
  ['net.inet.icmp.bmcastecho', 1],
  ['net.link.ether.inet.maxentries', 2],
  ['net.link.ether.inet.maxhold', 2],
];

export class Episode {
  private readonly dice: Dice;
  private readonly target: Target;
  private readonly endpoints: UdpEndpoint[];

  /** `onFrame` is told how far each fuzzed frame got. The valid frames that set up a state are not reported. */
  constructor(
    private readonly seed: number,
    private framesLeft: number,
    private readonly onFrame: (reach: Reach) => void,
  ) {
    this.dice = new Dice(seed);
    this.target = new Target(this.dice, this.dice.pick([IPV4_TRAFFIC, IPV6_TRAFFIC]));
    const { core, ip, udp } = this.target.layers;
    const { stack, peer, group } = this.target.traffic;
    for (const { forwarding } of ip.versions) core.sysctl.set(forwarding.name, this.dice.chance(0.5));
    for (const [name, value] of TUNABLES) if (this.dice.chance(0.2)) core.sysctl.set(name, value);
    this.endpoints = [anyAddress(familyOf(stack)), stack].map((address) => {
      const endpoint = udp.open({ schedule: () => undefined }, true);
      udp.bind(endpoint, address, UDP_PORT);
      join(ip, endpoint, { group, source: this.dice.pick([null, peer]) });
      return endpoint;
    });
  }

  run(): void {
    const { dice, target } = this;
    configureMbufs({ seed: this.seed, allocationFailureRate: dice.pick([0, 0, 0, 0.01, 0.1]) });
    try {
      while (this.framesLeft > 0) this.converse();
    } finally {
      configureMbufs({ allocationFailureRate: 0 });
    }
    for (const endpoint of this.endpoints) target.layers.udp.close(endpoint);
    // Routers may give addresses for ever, and are asked for as long.
    for (const link of target.layers.ipv6.links.values()) link.source?.stop();
    target.wait(LONGER_THAN_ANY_TIMEOUT_MS);
    checkNothingIsLeft(target.layers);
  }

  private converse(): void {
    const { dice, target } = this;
    const conversation = new Conversation(dice, target);
    const state = dice.chance(0.4)
      ? dice.pick(['ESTABLISHED', 'SYN-RECEIVED', 'FIN-WAIT-1'] as const)
      : dice.pick(TCP_STATES);
    conversation.driveTo(state);
    for (let left = dice.below(120); left > 0; left--) {
      if (dice.chance(0.15)) conversation.useSocket();
      if (dice.chance(0.3)) target.wait(dice.size(dice.chance(0.95) ? 9 : 17));
      if (dice.chance(0.02)) this.sendBurst(conversation);
      else this.send(this.nextFrame(conversation));
      const hasEnded = conversation.state === 'CLOSED' || conversation.state === 'LISTEN';
      if (dice.chance(hasEnded ? 0.1 : conversation.state === state ? 0 : 0.03)) break;
    }
    conversation.end();
  }

  private nextFrame(conversation: Conversation): Buffer {
    const { dice, target } = this;
    if (dice.chance(0.72))
      return conversation.frame(strangeSegment(dice, conversation.numbers), dice.pick([0, 2, 2, 3]));
    if (dice.chance(0.8)) return target.traffic.control(dice, target.lastSent);
    for (const endpoint of this.endpoints) endpoint.receive();
    return target.traffic.strangeFrame(dice, IPPROTO_UDP, udpDatagram(9, UDP_PORT + dice.size(1), dice.size(13)));
  }

  /** Many segments in one frame, for the host beyond the stack. */
  private sendBurst({ numbers }: Conversation): void {
    const { dice } = this;
    const { traffic } = this.target;
    const segment = tcpSegment(1, 2, { ...strangeSegment(dice, numbers), length: dice.size(15) });
    const frame = traffic.frame(IPPROTO_TCP, segment, { destination: traffic.beyond });
    this.deliver(frame, dice.pick([500, 1200, 1 + dice.size(14)]));
  }

  /** Sends a frame whole, or as fragments in any order with some missing and some twice. */
  private send(frame: Buffer): void {
    const { dice } = this;
    if (ipHeaderOf(frame) === null || dice.chance(0.97)) {
      this.deliver(frame);
      return;
    }
    const size = 8 * Math.ceil(frame.length / (16 + dice.below(40)));
    const fragments = this.target.traffic.fragments(frame, size, dice.below(4));
    while (fragments.length > 0) {
      const [fragment] = fragments.splice(dice.below(fragments.length), 1);
      for (let copies = dice.chance(0.9) ? 1 : dice.pick([0, 2]); fragment !== undefined && copies > 0; copies--) {
        this.deliver(Buffer.from(fragment));
      }
    }
  }

  private deliver(frame: Buffer, segmentSize = 0): void {
    if (this.framesLeft === 0) return;
    this.framesLeft--;
    this.onFrame(this.target.deliver(this.dice.chance(0.3) ? mutate(this.dice, frame) : frame, segmentSize));
  }
}
