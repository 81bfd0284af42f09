// Valid replies of DHCP and name servers, and their mutants.
import dnsPacket, { type Answer } from 'dns-packet';
import {
  buildDhcp,
  type DhcpMessage,
  MessageType,
  Option,
  type OptionToSend,
  uint16,
  words,
} from '../../stack/dhcp/message.js';
import type { Dice } from './dice.js';
import { PEER_ADDRESS } from './frames.js';

export const NAMES = ['a.test', 'b.test', 'c.a.test'] as const;

export function dhcpReply(dice: Dice, { type, xid, chaddr }: DhcpMessage): Buffer {
  const time = (): Buffer => words(dice.pick([dice.size(8), dice.size(16), 600, -1, -2]));
  const options: OptionToSend[] = [
    [Option.serverId, words(PEER_ADDRESS)],
    [Option.leaseTime, time()],
    [Option.renewalTime, time()],
    [Option.rebindingTime, time()],
    [Option.subnetMask, words(dice.chance(0.9) ? -256 : -1 << dice.below(32))],
    [Option.router, words(PEER_ADDRESS, PEER_ADDRESS + dice.below(3))],
    [Option.classlessRoutes, Buffer.concat([Buffer.of(16, 11, dice.below(3)), words(PEER_ADDRESS), Buffer.alloc(5)])],
    [Option.nameServers, words(...Array.from({ length: dice.size(7) }, () => dice.int32()))],
    [Option.domainName, Buffer.from('a.test b.test')],
    [Option.domainSearch, Buffer.from('\x01a\x04test\0\x01b\xc0\x02', 'latin1')],
    [Option.mtu, uint16(dice.size(14))],
    [Option.message, Buffer.from('no')],
    [Option.overload, Buffer.of(dice.below(4))],
  ];
  const answer =
    type === MessageType.discover ? MessageType.offer : dice.chance(0.9) ? MessageType.ack : MessageType.nak;
  const yiaddr = PEER_ADDRESS + (dice.chance(0.9) ? 48 : dice.below(4) - 1);
  return buildDhcp(
    { type: answer, xid, chaddr, yiaddr },
    options.filter(() => dice.chance(0.85)),
  );
}

export function dnsReply(dice: Dice, query: Buffer): Buffer {
  const { id, questions } = dnsPacket.decode(query);
  const some = (): Answer[] => Array.from({ length: dice.size(4) }, () => record(dice));
  const flags = dice.chance(0.8) ? 0 : dice.pick([dice.below(6), dnsPacket.TRUNCATED_RESPONSE]);
  return dnsPacket.encode({ type: 'response', id, flags, questions, answers: some(), authorities: some() });
}

function record(dice: Dice): Answer {
  const [name, other] = [dice.pick(NAMES), dice.pick(NAMES)];
  const common = { name, ttl: dice.size(10) };
  const naptr = { order: 1, preference: 2, flags: 's', services: 'x', regexp: '', replacement: other };
  return dice.pick<Answer>([
    { ...common, type: 'A', data: '10.0.0.80' },
    { ...common, type: 'AAAA', data: 'fd00::80' },
    { ...common, type: dice.pick(['CNAME', 'NS', 'PTR'] as const), data: other },
    { ...common, type: 'MX', data: { exchange: other } },
    { ...common, type: 'TXT', data: ['one', 'two'] },
    { ...common, type: 'SRV', data: { port: 80, target: other } },
    { ...common, type: 'SOA', data: { mname: other, rname: other, minimum: 30 } },
    { ...common, type: 'CAA', data: { tag: 'issue', value: other } },
    { ...common, type: 'NAPTR', data: naptr },
    { ...common, type: 'TLSA', data: { usage: 3, selector: 1, matchingType: 1, certificate: Buffer.of(1) } },
  ]);
}

/** Mostly from `start` on, where the lengths and pointers are. */
export function garble(dice: Dice, message: Buffer, start: number): Buffer {
  for (let left = dice.size(3); left > 0; left--) {
    const from = dice.chance(0.9) ? start : 0;
    const at = from + dice.below(message.length - from);
    if (dice.chance(0.1)) message.set([0xc0, dice.below(at + 2)].slice(0, message.length - at), at);
    else message[at] = dice.pick([0, 1, 0xff, dice.below(256), (message[at] ?? 0) + dice.pick([1, -1])]);
  }
  return dice.chance(0.05) ? message.subarray(0, dice.below(message.length)) : message;
}
