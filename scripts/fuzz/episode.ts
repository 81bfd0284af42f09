// One stack's life: conversations in every state among other traffic, and then the check that nothing is left.
import { configureMbufs } from '../../mbuf/internal.js';
import { IPPROTO_ICMP, IPPROTO_UDP } from '../../stack/ip/protocols.js';
import { ANY_ADDRESS, LIMITED_BROADCAST } from '../../stack/net/address.js';
import type { UdpEndpoint } from '../../stack/udp/endpoint.js';
import { Conversation, TCP_STATES } from './conversation.js';
import { Dice } from './dice.js';
import { arpFrame, fragmentsOf, icmpMessage, ipFrame, PEER_ADDRESS, STACK_ADDRESS, udpDatagram } from './frames.js';
import { checkNothingIsLeft } from './invariants.js';
import { mutate } from './mutate.js';
import { strangeSegment } from './segments.js';
import { type Reach, Target } from './target.js';

const UDP_PORT = 7;
const LONGER_THAN_ANY_TIMEOUT_MS = 3 * 3600 * 1000;
/** None, padding, record route, a timestamp, a source route. */
const IP_OPTIONS: [number[], ...number[][]] = [
  [],
  [1, 1],
  [7, 7, 4, 0, 0, 0, 0],
  [68, 8, 5, 0, 0, 0, 0, 0],
  [131, 3, 4],
];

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
    this.target = new Target(this.dice);
    const { core, udp } = this.target.layers;
    for (const [name, value] of TUNABLES) if (this.dice.chance(0.2)) core.sysctl.set(name, value);
    this.endpoints = [ANY_ADDRESS, STACK_ADDRESS].map((address) => {
      const endpoint = udp.open({ schedule: () => undefined }, true);
      udp.bind(endpoint, address, UDP_PORT);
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
      this.send(this.nextFrame(conversation));
      const hasEnded = conversation.state === 'CLOSED' || conversation.state === 'LISTEN';
      if (dice.chance(hasEnded ? 0.1 : conversation.state === state ? 0 : 0.03)) break;
    }
    conversation.end();
  }

  private nextFrame(conversation: Conversation): Buffer {
    const { dice, target } = this;
    if (dice.chance(0.8))
      return conversation.frame(strangeSegment(dice, conversation.numbers), dice.pick([0, 2, 2, 3]));
    const fields = {
      options: dice.chance(0.2) ? dice.pick(IP_OPTIONS) : [],
      destination: dice.chance(0.9) ? STACK_ADDRESS : dice.pick([LIMITED_BROADCAST, STACK_ADDRESS | 0xff]),
    };
    switch (dice.below(5)) {
      case 0:
        return arpFrame(
          1 + dice.below(2),
          dice.pick([PEER_ADDRESS, ANY_ADDRESS, STACK_ADDRESS + dice.below(8)]),
          STACK_ADDRESS,
        );
      case 1:
        return ipFrame(IPPROTO_ICMP, icmpMessage(dice.pick([8, 8, 0]), 0, 1, Buffer.alloc(dice.size(13))), fields);
      case 2:
        for (const endpoint of this.endpoints) endpoint.receive();
        return ipFrame(IPPROTO_UDP, udpDatagram(9, UDP_PORT + dice.size(1), dice.size(13)), fields);
      default: {
        const code = dice.pick([4, dice.below(16)]);
        const error = icmpMessage(dice.pick([3, 3, 11, 12]), code, dice.size(12), target.lastSent);
        return ipFrame(IPPROTO_ICMP, error, fields);
      }
    }
  }

  /** Sends a frame whole, or as fragments in any order with some missing and some twice. */
  private send(frame: Buffer): void {
    const { dice } = this;
    const isIp = frame.length > 42;
    if (!isIp || dice.chance(0.97)) {
      this.deliver(frame);
      return;
    }
    const size = 8 * Math.ceil(frame.length / (16 + dice.below(40)));
    const fragments = fragmentsOf(frame, size, dice.below(4));
    while (fragments.length > 0) {
      const [fragment] = fragments.splice(dice.below(fragments.length), 1);
      for (let copies = dice.chance(0.9) ? 1 : dice.pick([0, 2]); fragment !== undefined && copies > 0; copies--) {
        this.deliver(Buffer.from(fragment));
      }
    }
  }

  private deliver(frame: Buffer): void {
    if (this.framesLeft === 0) return;
    this.framesLeft--;
    this.onFrame(this.target.deliver(this.dice.chance(0.3) ? mutate(this.dice, frame) : frame));
  }
}
