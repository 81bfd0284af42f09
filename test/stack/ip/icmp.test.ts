import { describe, expect, test } from 'vitest';
import { CSUM_DATA_VALID, CSUM_IP_CHECKED, CSUM_IP_VALID } from '../../../mbuf/index.js';
import { integer, wired } from '../../support/ip/host.js';
import {
  corrupt,
  EVERYONE,
  fragments,
  ICMP,
  icmp,
  ip,
  PEER,
  PEER_MAC,
  reassemble,
  STACK,
  udp,
  UDP,
} from '../../support/ip/packets.js';
import { pattern } from '../../support/tcp/wire.js';

const echo = (fields = {}, data = Buffer.from('hello')) => icmp(8, 0, data, fields);
const ourPacket = (fields = {}) => udp('x', { from: STACK, to: PEER, fromPort: 7, port: 5000, ...fields }).subarray(14);

describe('an echo request', () => {
  test('is answered with its data, token and service class, but without its options, ECN or offload flags', () => {
    const { link } = wired();
    const csum_flags = CSUM_IP_CHECKED | CSUM_IP_VALID | CSUM_DATA_VALID;
    link.input(echo({ rest: 0xfedc_0001, tos: 0xb9, ttl: 1, options: [1, 1, 1, 1] }), { csum_flags });
    expect(link.take()).toMatchObject([
      { type: 0, rest: 0xfedc_0001, data: Buffer.from('hello'), tos: 0xb8, ttl: 64, csum_flags: 0, valid: true },
    ]);
  });

  test('of nothing but zeroes gets a valid reply', () => {
    const { link } = wired();
    link.input(echo({}, Buffer.alloc(0)));
    expect(link.take()).toMatchObject([{ type: 0, valid: true }]);
  });

  test('in fragments is answered in fragments', () => {
    const { link } = wired();
    link.inputAll(fragments(ICMP, echo({}, pattern(0, 65_507)).subarray(34), 1480));
    const { valid, data } = reassemble(link.take());
    expect([valid, data.equals(pattern(0, 65_507))]).toEqual([true, true]);
  });

  test('to a broadcast address is answered only if that is turned on, and from our own address', () => {
    const { host, link, layers } = wired();
    const request = echo({ to: '10.0.0.255', toMac: EVERYONE });
    link.input(request);
    expect([link.take(), host.drops()]).toEqual([[], { 'icmp.dropBroadcastEcho': 1 }]);
    layers.core.sysctl.set('net.inet.icmp.bmcastecho', 1);
    link.input(request);
    expect(link.take()).toMatchObject([{ type: 0, from: STACK, toMac: PEER_MAC }]);
  });
});

test.each([
  ['that is too short', ip(ICMP, Buffer.alloc(7)), 'dropTooShort'],
  ['with a bad checksum', corrupt(echo(), -1), 'dropBadChecksum'],
  ['that redirects', icmp(5, 1, ourPacket()), 'dropOtherType'],
  ['that asks to slow down', icmp(4, 0, ourPacket()), 'dropOtherType'],
  ['that answers no request', icmp(0, 0, Buffer.alloc(0)), 'dropUnexpectedReply'],
  ['that quotes no whole header', icmp(3, 3, ourPacket().subarray(0, 19)), 'dropBadQuote'],
  ['that quotes too little data', icmp(3, 3, ourPacket().subarray(0, 27)), 'dropBadQuote'],
  ['that quotes a header longer than the quote', icmp(3, 3, ourPacket({ words: 15 })), 'dropBadQuote'],
  ['that quotes a later fragment', icmp(3, 3, ourPacket({ offset: 8 })), 'dropBadQuote'],
  ["that quotes another's packet", icmp(3, 3, ourPacket({ from: '10.0.0.3' })), 'dropBadQuote'],
])('a message %s is dropped and counted', (_, frame, counter) => {
  const { host, link, socket } = wired();
  socket.connect();
  link.input(frame);
  expect([link.take(), socket.endpoint.error, host.drops()]).toEqual([[], null, { [`icmp.${counter}`]: 1 }]);
});

describe('an error that we send', () => {
  test('quotes as much of the packet as fits in 576 bytes', () => {
    const { link } = wired();
    const frame = udp(pattern(0, 1000), { port: 9 });
    link.input(frame);
    expect(link.take()).toMatchObject([{ type: 3, code: 3, from: STACK, data: frame.subarray(14, 562), valid: true }]);
  });

  test('is never about a broadcast', () => {
    const { link } = wired();
    link.inputAll([udp('x', { port: 9, to: '10.0.0.255' }), ip(253, Buffer.alloc(8), { to: '255.255.255.255' })]);
    expect(link.take()).toEqual([]);
  });

  test('is never about an error', () => {
    const { host, link } = wired();
    link.input(icmp(3, 3, Buffer.alloc(32), { more: true }));
    host.wait(30_000);
    expect([link.take(), host.drops()]).toEqual([[], { 'ip.dropFragmentTimeout': 1 }]);
  });
});

test('errors and echo replies have rate limits of their own, and 0 is none', () => {
  const { host, link, layers } = wired({ sysctl: { 'net.inet.icmp.icmplim': 4, 'net.inet.icmp.echolim': 6 } });
  const answers = (frame) => (link.inputAll(Array(10).fill(frame)), link.take().length);
  expect([answers(udp('x', { port: 9 })), answers(echo()), layers.ipv4.icmp.counters.rateLimited]).toEqual([4, 6, 10]);
  host.wait(500);
  expect(answers(udp('x', { port: 9 }))).toBe(2);
  layers.core.sysctl.set('net.inet.icmp.icmplim', 0);
  expect(answers(udp('x', { port: 9 }))).toBe(10);
});

test.each([
  [3, 0, 0, { code: 'ENETUNREACH' }],
  [3, 1, 0, { code: 'EHOSTUNREACH' }],
  [3, 2, 0, { code: 'ENOPROTOOPT' }],
  [3, 3, 0, { code: 'ECONNREFUSED' }],
  [3, 4, 1280, { code: 'EMSGSIZE', mtu: 1280 }],
  [3, 4, 0, { code: 'EMSGSIZE', mtu: 1492 }],
  [3, 5, 0, { code: 'ENOTSUP', transient: true }],
  [3, 7, 0, { code: 'EHOSTDOWN', transient: false }],
  [3, 8, 0, { code: 'ENONET', transient: false }],
  [3, 15, 0, { code: 'EHOSTUNREACH', transient: false }],
  [11, 0, 0, { code: 'EHOSTUNREACH' }],
  [12, 0, 0, { code: 'EPROTO' }],
])('type %i, code %i with an MTU of %i is passed up as %j', (type, code, rest, expected) => {
  const { link, layers } = wired();
  const failures = [];
  layers.ip.register(UDP, { onFailure: (failure) => failures.push({ ...failure, port: failure.quoted.getUint16(2) }) });
  link.input(icmp(type, code, ourPacket({ length: 1500, options: [1, 1, 1, 1] }), { rest, from: '10.0.0.254' }));
  expect(failures).toMatchObject([{ ...expected, source: integer(STACK), destination: integer(PEER), port: 5000 }]);
});

test('an unreachable with a code over 15 is ignored', () => {
  const { host, link, socket } = wired();
  socket.connect();
  link.input(icmp(3, 16, ourPacket()));
  expect([socket.endpoint.error, host.drops()]).toEqual([null, { 'icmp.dropOtherType': 1 }]);
});

test('too big fails a connected UDP socket once, and its next datagram is cut to fit', () => {
  const { link, socket } = wired();
  socket.connect();
  link.input(icmp(3, 4, ourPacket({ length: 1500 }), { rest: 1000 }));
  socket.send(Buffer.alloc(1400));
  expect([socket.endpoint.error, link.take().map(({ packet }) => packet.length)]).toEqual(['EMSGSIZE', [996, 452]]);
});
