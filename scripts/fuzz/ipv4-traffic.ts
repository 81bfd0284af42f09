import { IP_HEADER_BYTES, IPPROTO_ICMP, IPPROTO_IGMP } from '../../stack/ip/protocols.js';
import { ARP_REPLY, ARP_REQUEST } from '../../stack/ipv4/arp-packet.js';
import { ANY_ADDRESS, LIMITED_BROADCAST } from '../../stack/net/address.js';
import type { Dice } from './dice.js';
import { arpFrame, be16, be32, fragmentsOf, icmpMessage, ipFrame, PEER_ADDRESS, STACK_ADDRESS } from './frames.js';
import type { Traffic } from './traffic.js';

const GROUP = 0xef01_0203 | 0;
const ALL_HOSTS = 0xe000_0001 | 0;
const BEYOND = 0x0a00_0102;

/** None, padding, record route, a timestamp, a source route. */
const OPTIONS: [number[], ...number[][]] = [[], [1, 1], [7, 7, 4, 0, 0, 0, 0], [68, 8, 5, 0, 0, 0, 0, 0], [131, 3, 4]];

function strangeFrame(dice: Dice, protocol: number, payload: Buffer): Buffer {
  const elsewhere = dice.pick([LIMITED_BROADCAST, STACK_ADDRESS | 0xff, GROUP, BEYOND, BEYOND, BEYOND + 1]);
  return ipFrame(protocol, payload, {
    options: dice.chance(0.2) ? dice.pick(OPTIONS) : [],
    destination: dice.chance(0.8) ? STACK_ADDRESS : elsewhere,
  });
}

function igmp(dice: Dice): Buffer {
  const sources = Array.from({ length: dice.size(3) }, () => be32(PEER_ADDRESS + dice.below(3)));
  const body = dice.chance(0.2) ? [] : [dice.below(8), 125, ...be16(sources.length), ...sources.flat()];
  const message = icmpMessage(
    dice.pick([0x11, 0x11, 0x11, 0x16]),
    dice.size(8),
    dice.pick([0, GROUP]),
    Buffer.from(body),
  );
  return ipFrame(IPPROTO_IGMP, message, { ttl: 1, destination: dice.pick([ALL_HOSTS, GROUP]) });
}

export const IPV4_TRAFFIC: Traffic = {
  stack: STACK_ADDRESS,
  peer: PEER_ADDRESS,
  beyond: BEYOND,
  group: GROUP,
  headerBytes: IP_HEADER_BYTES,
  mtus: [1500, 1500, 576, 9000],
  addresses: [['10.0.0.1/24'], ['10.0.1.1/24']],
  frame: (protocol, payload, fields) => ipFrame(protocol, payload, fields as { destination?: number }),
  strangeFrame,
  introduction: (isAnswer, neighbour, asked) =>
    arpFrame(isAnswer ? ARP_REPLY : ARP_REQUEST, neighbour as number, asked as number),
  fragments: fragmentsOf,

  control(dice, quote) {
    const sender = dice.pick([PEER_ADDRESS, ANY_ADDRESS, STACK_ADDRESS + dice.below(8)]);
    switch (dice.below(5)) {
      case 0:
        return arpFrame(1 + dice.below(2), sender, STACK_ADDRESS);
      case 1:
        return igmp(dice);
      case 2:
        return strangeFrame(dice, IPPROTO_ICMP, icmpMessage(dice.pick([8, 8, 0]), 0, 1, Buffer.alloc(dice.size(13))));
      default: {
        const error = icmpMessage(dice.pick([3, 3, 11, 12]), dice.pick([4, dice.below(16)]), dice.size(12), quote);
        return strangeFrame(dice, IPPROTO_ICMP, error);
      }
    }
  },
};
