import { describe, expect, test } from 'vitest';
import { wired6 } from '../../support/ip/host.js';
import {
  DESTINATION,
  fragments6,
  ICMP6,
  icmp6,
  message6,
  PEER6,
  reassemble6,
  STACK6,
  udp6,
  withOptions,
} from '../../support/ip/ipv6-packets.js';
import { corrupt, EVERYONE, join } from '../../support/ip/packets.js';
import { pattern } from '../../support/tcp/wire.js';

const hello = Buffer.from('hello');
const ourPacket = (fields = {}) =>
  udp6('x', { from: STACK6, to: PEER6, fromPort: 7, port: 5000, ...fields }).subarray(14);

describe('an echo request', () => {
  test('is answered with its data and token, from the address that it was for', () => {
    const { link } = wired6({ address: ['10.0.0.1/24', 'fd01::1/64', `${STACK6}/64`] });
    link.input(icmp6(128, 0, hello, { to: 'fd01::1', rest: 0xfedc_0001, tos: 0xb9 }));
    expect(link.take()).toMatchObject([
      { type: 129, rest: 0xfedc_0001, data: hello, from: 'fd01::1', tos: 0xb8, valid: true },
    ]);
  });

  test('to all nodes is answered from an address of ours, unless that is turned off', () => {
    const { host, link, layers } = wired6();
    link.input(icmp6(128, 0, hello, { to: 'ff02::1' }));
    expect(link.take()).toMatchObject([{ type: 129, from: STACK6, to: PEER6, valid: true }]);
    layers.core.sysctl.set('net.inet6.icmp6.mcastecho', 0);
    link.input(icmp6(128, 0, hello, { to: 'ff02::1' }));
    expect([link.take(), host.drops()]).toEqual([[], { 'icmp6.dropBroadcastEcho': 1 }]);
  });

  test('in fragments is answered in fragments', () => {
    const { link } = wired6();
    link.inputAll(fragments6(ICMP6, message6(128, 0, pattern(0, 65_527)), 1448));
    const { valid, data } = reassemble6(link.take());
    expect([valid, data.equals(pattern(0, 65_527))]).toEqual([true, true]);
  });
});

test.each([
  ['a wrong checksum', corrupt(icmp6(128, 0, hello), -1), 'dropBadChecksum'],
  ['an unknown informational type', icmp6(200, 0, hello), 'dropOtherType'],
  ['a redirect', icmp6(137, 0, Buffer.alloc(32), { ttl: 255 }), 'dropOtherType'],
  ['a quote that is cut short', icmp6(1, 4, ourPacket().subarray(0, 44)), 'dropBadQuote'],
  ["a quote of another host's packet", icmp6(1, 4, ourPacket({ from: 'fd00::3' })), 'dropBadQuote'],
])('a message with %s is a counted drop', (_, frame, counter) => {
  const { host, link } = wired6();
  link.input(frame);
  expect([link.take(), host.drops()]).toEqual([[], { [`icmp6.${counter}`]: 1 }]);
});

describe('an error that we send', () => {
  test('quotes as much as fits the smallest MTU', () => {
    const { link } = wired6();
    const frame = udp6(pattern(0, 1400), { port: 8 });
    link.input(frame);
    const [{ packet, data, ...error }] = link.take();
    expect(error).toMatchObject({ type: 1, code: 4, from: STACK6, valid: true });
    expect([packet.length, data.equals(frame.subarray(14, 14 + 1232))]).toEqual([1280, true]);
  });

  const mustReport = withOptions(DESTINATION, 0x9e, 0);
  test.each([
    ['a packet to a group', udp6('x', { to: 'ff02::1', port: 8 })],
    ['a frame to all', udp6('x', { toMac: EVERYONE, port: 8 })],
    ['a packet from no address', udp6('x', { from: '::', to: 'ff02::1', headers: [mustReport] })],
    ['an error', icmp6(1, 4, ourPacket(), { headers: [mustReport] })],
    ['a redirect', icmp6(137, 0, join(), { headers: [mustReport] })],
  ])('is never about %s (RFC 4443 §2.4)', (_, frame) => {
    const { link } = wired6();
    link.input(frame);
    expect(link.take()).toEqual([]);
  });

  test('is one of at most 200 a second', () => {
    const { host, link } = wired6();
    link.inputAll(Array(1000).fill(udp6('x', { port: 8 })));
    expect(link.take()).toHaveLength(200);
    host.wait(1000);
    link.input(udp6('x', { port: 8 }));
    expect(link.take()).toHaveLength(1);
  });
});

// As net/ipv6/icmp.c and udp.c.
test.each([
  [1, 0, null],
  [1, 1, 'EACCES'],
  [1, 3, null],
  [1, 4, 'ECONNREFUSED'],
  [1, 6, 'EACCES'],
  [2, 0, 'EMSGSIZE'],
  [3, 0, null],
  [4, 1, 'EPROTO'],
  [100, 0, null],
])('an error of type %i and code %i gives a connected socket %s', (type, code, error) => {
  const { link, socket } = wired6();
  socket.connect(PEER6);
  link.input(icmp6(type, code, ourPacket({ headers: [withOptions(DESTINATION)] }), { rest: 1280 }));
  expect(socket.endpoint.error).toBe(error);
});
