import { describe, expect, test } from 'vitest';
import { CSUM_IP6_UDP, CSUM_IP_FRAGS, CSUM_UDP } from '../../../mbuf/index.js';
import { integer, wired, wired6 } from '../../support/ip/host.js';
import { advert, datagram6, icmp6, PEER6, reassemble6, STACK6, udp6 } from '../../support/ip/ipv6-packets.js';
import { PEER, PEER_MAC, STACK } from '../../support/ip/packets.js';
import { pattern } from '../../support/tcp/wire.js';

test('one socket on :: sends in both families', () => {
  const { link, socket } = wired6();
  socket.send('six', PEER6);
  socket.send('four', PEER);
  expect(link.take()).toMatchObject([
    { from: STACK6, to: PEER6, toMac: PEER_MAC, ttl: 64, text: 'six', valid: true },
    { from: STACK, to: PEER, text: 'four', valid: true },
  ]);
});

test('a stack without IPv6 refuses its addresses', () => {
  const { host, socket } = wired();
  expect([host.socket({ address: '::', port: 8 }).bindError, socket.send('x', PEER6)]).toEqual([
    'EAFNOSUPPORT',
    'ENETUNREACH',
  ]);
});

test('a checksum that comes out as 0 is sent as all ones', () => {
  const { link, socket } = wired6();
  const reply = { from: STACK6, to: PEER6, fromPort: 7, port: 5000 };
  socket.send(datagram6(Buffer.alloc(2), reply).subarray(6, 8), PEER6);
  expect(link.take()[0].payload.readUInt16BE(6)).toBe(0xffff);
});

test.each([
  ["IPv4's flags", CSUM_UDP | CSUM_IP_FRAGS, 100, 0],
  ['its own flag', CSUM_IP6_UDP, 100, CSUM_IP6_UDP],
  ['its own flag, but in fragments', CSUM_IP6_UDP | CSUM_IP_FRAGS, 2000, 0],
])('an interface with %s is asked for what it can do', (_, hwassist, size, csum_flags) => {
  const { link, socket } = wired6({ hwassist });
  socket.send(pattern(0, size), PEER6);
  const frames = link.take();
  expect([frames[0].csum_flags, reassemble6(frames).valid]).toEqual([csum_flags, csum_flags === 0]);
});

test('a large datagram leaves in fragments, each packet with an id that cannot be guessed', () => {
  const { link, socket } = wired6();
  const ids = [1, 2, 3].map(() => {
    socket.send(pattern(0, 65_527), PEER6);
    const pieces = link.take();
    expect(Math.max(...pieces.map(({ packet }) => packet.length))).toBe(1496);
    expect(new Set(pieces.map(({ id }) => id)).size).toBe(1);
    expect(reassemble6(pieces)).toMatchObject({ valid: true, port: 5000 });
    return pieces[0].id;
  });
  expect(ids[1] - ids[0]).not.toBe(ids[2] - ids[1]);
  expect(socket.send(pattern(0, 65_528), PEER6)).toBe('EMSGSIZE');
});

test('fragments that wait for their neighbour are not disturbed by the solicitation', () => {
  const { link, socket } = wired6();
  socket.send(pattern(0, 5000), 'fd00::3');
  link.take();
  link.input(advert({ target: 'fd00::3' }));
  expect(reassemble6(link.take())).toMatchObject({ valid: true, port: 5000 });
});

describe('"packet too big"', () => {
  const ours = udp6('x', { from: STACK6, to: PEER6, fromPort: 7, port: 5000 }).subarray(14);
  const sizesSent = ({ link, socket }) => {
    socket.send(pattern(0, 1452), PEER6);
    return link.take().map(({ packet }) => packet.length);
  };

  test('lowers the MTU of a path for ten minutes, and never raises it', () => {
    const wire = wired6();
    wire.link.inputAll([1400, 1480].map((rest) => icmp6(2, 0, ours, { rest })));
    expect(sizesSent(wire)).toEqual([1400, 156]);
    wire.host.wait(600_001);
    expect(sizesSent(wire)).toEqual([1500]);
  });

  test('is ignored below 1280 (RFC 8201 §4), and about a packet that no socket sent', () => {
    const wire = wired6();
    const foreign = udp6('x', { from: STACK6, to: PEER6, fromPort: 8 }).subarray(14);
    wire.link.inputAll([icmp6(2, 0, ours, { rest: 1279 }), icmp6(2, 0, foreign, { rest: 1300 })]);
    expect(sizesSent(wire)).toEqual([1500]);
  });
});

describe('the source address (RFC 6724 §5)', () => {
  test.each([
    ['of the same scope', ['2001:db8::1/64'], 'fe80::2', /^fe80:/],
    ['not link-local for a global destination', ['2001:db8::1/64'], '2001:db9::2', /^2001:db8::1$/],
    ['with the same label', ['fd00::1/64', '2001:db8::1/64'], '2600::2', /^2001:db8::1$/],
    ['unique local for such a destination', ['2001:db8::1/64', 'fd00::1/64'], 'fd99::2', /^fd00::1$/],
    ['with the longest common prefix', ['2001:db8:1::1/64', '2001:db8:2::1/64'], '2001:db8:3::1', /^2001:db8:2::1$/],
    ["of a group's scope", ['2001:db8::1/64'], 'ff02::fb', /^fe80:/],
    ['wide enough for a wide group', ['2001:db8::1/64'], 'ff05::fb', /^2001:db8::1$/],
  ])('is one %s', (_, address, to, from) => {
    const { link, socket } = wired6({ address: [`${STACK}/24`, ...address], gateway: 'fe80::2' });
    link.meet('fe80::2');
    socket.send('x', to);
    expect(link.take()).toMatchObject([{ from: expect.stringMatching(from), to }]);
  });

  test('is not a deprecated one while there is another', () => {
    const { link, socket, layers } = wired6({ address: [`${STACK}/24`, `${STACK6}/64`, 'fd01::1/64'] });
    layers.ip.addresses.setDeprecated(layers.ip.addresses.find(integer(STACK6)), true);
    socket.send('x', PEER6);
    expect(link.take()).toMatchObject([{ from: 'fd01::1' }]);
  });
});
