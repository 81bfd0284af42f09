import { IPPROTO_ICMPV6, IPV6_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { solicitedNodeOf, writeOption } from '../../stack/ipv6/discovery/messages.js';
import { FRAGMENT, HOP_BY_HOP } from '../../stack/ipv6/extensions.js';
import { Ipv6Header } from '../../stack/ipv6/header.js';
import { parseAddress } from '../../stack/net/address-text.js';
import type { Address } from '../../stack/net/address.js';
import { ETHERTYPE_IPV6 } from '../../stack/net/ethernet.js';
import { ALL_NODES, ANY_IPV6_ADDRESS, bytesOf, type Ipv6Address } from '../../stack/net/ipv6-address.js';
import type { Dice } from './dice.js';
import { be16, be32, icmpMessage, IP_START, MACS, repairChecksums } from './frames.js';
import type { Traffic } from './traffic.js';

const address = (text: string): Ipv6Address => parseAddress(text, 'address') as Ipv6Address;
const [STACK, PEER, BEYOND, GROUP] = [address('fd00::1'), address('fd00::2'), address('fd01::2'), address('ff05::3')];
const PEER_MAC = MACS.slice(6);

/** Its protocol, and its bytes after the first two. */
type Extension = [protocol: number, rest: number[]];

const ROUTER_ALERT: Extension = [HOP_BY_HOP, [5, 2, 0, 0, 1, 0]];

interface Fields {
  source?: Address;
  destination?: Address;
  tos?: number;
  ttl?: number;
  extensions?: Extension[];
}

function ipv6Frame(protocol: number, payload: Buffer, { extensions = [], ...fields }: Fields = {}): Buffer {
  const chain = extensions.flatMap(([, rest], at) => [extensions[at + 1]?.[0] ?? protocol, rest.length >> 3, ...rest]);
  const start = Buffer.from([...MACS, ...be16(ETHERTYPE_IPV6)]);
  const frame = Buffer.concat([start, Buffer.alloc(IPV6_HEADER_BYTES), Buffer.from(chain), payload]);
  const defaults = { source: PEER, destination: STACK, ttl: 64, totalLength: frame.length - IP_START };
  const header = Object.assign(new Ipv6Header(), defaults, fields);
  header.write(new DataView(frame.buffer, frame.byteOffset), IP_START, extensions[0]?.[0] ?? protocol);
  repairChecksums(frame);
  return frame;
}

/** Options that are skipped, refused or reported, a long one, a route, or a fragment that is the whole. */
function extension(dice: Dice): Extension {
  return dice.pick<Extension>([
    ROUTER_ALERT,
    [60, [dice.pick([1, 0x1e, 0x1e, 0x5e, 0x9e, 0xde]), 4, 0, 0, 0, 0]],
    [60, [1, 252, ...new Array<number>(252).fill(0)]],
    [43, [0, dice.size(1), 0, 0, 0, 0]],
    [FRAGMENT, [0, 0, 0, 0, 0, 1]],
  ]);
}

function strangeFrame(dice: Dice, protocol: number, payload: Buffer): Buffer {
  return ipv6Frame(protocol, payload, {
    extensions: Array.from({ length: dice.chance(0.3) ? 1 + dice.size(4) : 0 }, () => extension(dice)),
    destination: dice.chance(0.8) ? STACK : dice.pick([ALL_NODES, GROUP, BEYOND, BEYOND, address('fd01::3')]),
  });
}

const option = (type: number, ...parts: Iterable<number>[]): Buffer =>
  writeOption({ type, data: Buffer.from(parts.flatMap((part) => [...part])) });

function discovery(type: number, rest: number, body: Buffer[], fields: Fields): Buffer {
  return ipv6Frame(IPPROTO_ICMPV6, icmpMessage(type, 0, rest, Buffer.concat(body)), { ttl: 255, ...fields });
}

function neighbourMessage(dice: Dice): Buffer {
  const target = dice.pick([STACK, PEER, address(`fd00::${dice.below(8)}`)]);
  const source = dice.pick([PEER, PEER, ANY_IPV6_ADDRESS, address(`fe80::${dice.below(12)}`)]);
  const options = dice.chance(0.7) ? [option(1 + dice.below(2), PEER_MAC)] : [];
  const destination = dice.pick([STACK, ALL_NODES, solicitedNodeOf(target)]);
  return discovery(dice.pick([135, 136]), dice.below(8) << 29, [bytesOf(target), ...options], { source, destination });
}

function routerAdvert(dice: Dice): Buffer {
  const lifetime = (): number[] => be32(dice.pick([dice.size(8), dice.size(20), -1]));
  const network = (): Buffer => bytesOf(address(`2001:db8:${dice.below(24)}::`));
  const anyOption = (): Buffer =>
    dice.pick([
      () => option(3, [dice.pick([64, 64, dice.below(130)]), 0xc0], lifetime(), lifetime(), be32(0), network()),
      () => option(25, [0, 0], lifetime(), network()),
      () => option(31, [0, 0], lifetime(), [1, 0x61 + dice.below(12), 2, 0x61, 0x62, 0]),
      () => option(5, [0, 0], be32(1270 + dice.size(10))),
      () => option(1, PEER_MAC),
    ])();
  const timers = Buffer.from([...be32(dice.size(16)), ...be32(dice.size(12))]);
  const body = [timers, ...Array.from({ length: dice.below(8) }, anyOption)];
  const source = address(`fe80::${dice.below(12)}`);
  return discovery(134, (dice.size(8) << 24) | dice.size(16), body, { source, destination: ALL_NODES });
}

function mld(dice: Dice): Buffer {
  const sources = Array.from({ length: dice.size(3) }, () => bytesOf(address(`fd00::${dice.below(4)}`)));
  const second = dice.chance(0.2) ? [] : [Buffer.from([dice.below(8), 125, ...be16(sources.length)]), ...sources];
  const body = Buffer.concat([bytesOf(dice.pick([ANY_IPV6_ADDRESS, GROUP])), ...second]);
  const fields = { source: address('fe80::2'), destination: dice.pick([ALL_NODES, GROUP]), extensions: [ROUTER_ALERT] };
  const message = icmpMessage(dice.pick([130, 130, 130, 131]), 0, dice.size(16) << 16, body);
  return ipv6Frame(IPPROTO_ICMPV6, message, { ...fields, ttl: 1 });
}

export const IPV6_TRAFFIC: Traffic = {
  stack: STACK,
  peer: PEER,
  beyond: BEYOND,
  group: GROUP,
  headerBytes: IPV6_HEADER_BYTES,
  mtus: [1500, 1500, 1280, 9000],
  addresses: [['fd00::1/64', 'slaac'], ['fd01::1/64']],
  frame: ipv6Frame,
  strangeFrame,

  introduction(isAnswer, source, destination) {
    const body = [bytesOf((isAnswer ? source : destination) as Ipv6Address), option(isAnswer ? 2 : 1, PEER_MAC)];
    return discovery(isAnswer ? 136 : 135, isAnswer ? 3 << 29 : 0, body, { source, destination });
  },

  fragments(frame, size, id) {
    const { protocol, source, destination, ttl } = new Ipv6Header().read(
      new DataView(frame.buffer, frame.byteOffset),
      IP_START,
      '',
    );
    const payload = frame.subarray(IP_START + IPV6_HEADER_BYTES);
    return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
      const [start, end] = [index * size, (index + 1) * size];
      const extensions: Extension[] = [[FRAGMENT, [...be16(start | Number(end < payload.length)), ...be32(id)]]];
      return ipv6Frame(protocol, payload.subarray(start, end), { source, destination, ttl, extensions });
    });
  },

  control(dice, quote) {
    switch (dice.below(6)) {
      case 0:
        return neighbourMessage(dice);
      case 1:
        return routerAdvert(dice);
      case 2:
        return mld(dice);
      case 3:
        return strangeFrame(
          dice,
          IPPROTO_ICMPV6,
          icmpMessage(dice.pick([128, 128, 129]), 0, 1, Buffer.alloc(dice.size(13))),
        );
      default:
        return strangeFrame(
          dice,
          IPPROTO_ICMPV6,
          icmpMessage(dice.pick([1, 2, 2, 3, 4]), dice.below(8), 1270 + dice.size(10), quote),
        );
    }
  },
};
