import { describe, expect, test } from 'vitest';
import {
  CSUM_DATA_VALID,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
} from '../../../mbuf/index.js';
import { IpHost } from '../../support/ip/host.js';
import { fragments6, datagram6, icmp6, ip6, udp6 } from '../../support/ip/ipv6-packets.js';
import {
  corrupt,
  datagram,
  EVERYONE,
  fragments,
  icmp,
  ip,
  join,
  reassemble,
  TCP,
  udp,
  UDP,
} from '../../support/ip/packets.js';
import { pattern } from '../../support/tcp/wire.js';

const VOUCHED_FOR = { csum_flags: CSUM_DATA_VALID | CSUM_PSEUDO_HDR, csum_data: 0xffff };
const [FIN, PSH, ACK, CWR] = [0x01, 0x08, 0x10, 0x80];

const IPV4 = {
  layer: 'ip',
  tunable: 'net.inet.ip.forwarding',
  own: { near: '10.0.0.1', far: '10.0.1.1' },
  from: '10.0.0.2',
  to: '10.0.1.2',
  absent: '10.0.1.3',
  unknown: '10.9.9.9',
  headerBytes: 20,
  tso: CSUM_TCP | CSUM_TSO,
  errors: { hopLimit: [11, 0], noRoute: [3, 0], absent: [3, 1], tooBig: [3, 4] },
  ip: (protocol, payload, fields) => ip(protocol, payload, { to: IPV4.to, dontFragment: true, ...fields }),
  udp: (data, fields) => udp(data, { to: IPV4.to, dontFragment: true, ...fields }),
  pieces: (data) => fragments(UDP, datagram(data, { to: IPV4.to }), 1000, { to: IPV4.to }),
  error: (fields) => icmp(3, 3, Buffer.alloc(28), { to: IPV4.to, ...fields }),
  martians: ['0.0.0.1', '127.0.0.1', '169.254.0.1', '240.0.0.1', '224.0.0.9', '10.0.1.255'],
};

const IPV6 = {
  layer: 'ip6',
  tunable: 'net.inet6.ip6.forwarding',
  own: { near: 'fd00::1', far: 'fd01::1' },
  from: 'fd00::2',
  to: 'fd01::2',
  absent: 'fd01::3',
  unknown: 'fd99::9',
  headerBytes: 40,
  tso: CSUM_IP6_TCP | CSUM_IP6_TSO,
  errors: { hopLimit: [3, 0], noRoute: [1, 0], absent: [1, 3], tooBig: [2, 0] },
  ip: (protocol, payload, fields) => ip6(protocol, payload, { to: IPV6.to, ...fields }),
  udp: (data, fields) => udp6(data, { to: IPV6.to, ...fields }),
  pieces: (data) => fragments6(UDP, datagram6(data, { to: IPV6.to }), 1000, { to: IPV6.to }),
  error: (fields) => icmp6(1, 4, Buffer.alloc(48), { to: IPV6.to, ...fields }),
  martians: ['::', '::1', '::ffff:a00:2', 'ff05::9'],
};

function router(family, { mtu = 1400, hwassist = 0, sysctl = { [family.tunable]: 1 } } = {}) {
  const host = new IpHost({ 'net.inet6.ip6.dad_count': 0, ...sysctl });
  const near = host.attach({ address: ['10.0.0.1/24', 'fd00::1/64'] });
  const far = host.attach({ name: 'test1', address: ['10.0.1.1/24', 'fd01::1/64'], mtu, hwassist });
  host.wait(2000);
  near.meet(family.from);
  far.meet(family.to);
  return { host, near, far };
}

/** A burst as a virtual device hands it over: neither cut nor summed. */
const burst = (family, size) =>
  family.ip(TCP, join(1, 2, 0xffff, 0xfc00, 0, 0, 0x5000 | CWR | ACK | PSH | FIN, 100, 0, 0, pattern(0, size)));

describe.each([IPV4, IPV6])('$layer', (family) => {
  const { own, from, to, layer, errors } = family;
  const error = ([type, code], rest = 0) => ({ type, code, rest, from: own.near, to: from, valid: true });

  test("nothing is forwarded until the family's own tunable says so", () => {
    const other = family === IPV4 ? IPV6 : IPV4;
    const { near, far } = router(family, { sysctl: { [other.tunable]: 1 } });
    near.input(family.udp('x'));
    expect([near.take(), far.take()]).toEqual([[], []]);
  });

  test('a packet leaves with one hop less, without padding, and otherwise as it came', () => {
    const { near, far } = router(family);
    near.input(join(family.udp('hello', { tos: 0xbb, ttl: 2 }), 0, 0));
    const [sent] = far.take();
    expect(sent).toMatchObject({ from, to, ttl: 1, tos: 0xbb, text: 'hello', valid: true });
    expect(sent.packet.equals(family.udp('hello', { tos: 0xbb, ttl: 1 }).subarray(14))).toBe(true);
  });

  test('a wrong checksum stays wrong', () => {
    const { near, far } = router(family);
    near.input(corrupt(family.udp('hello'), -1));
    expect(far.take()).toMatchObject([{ valid: false }]);
  });

  test('fragments are passed on one by one', () => {
    const { near, far } = router(family);
    near.input(family.pieces(pattern(0, 3000))[1]);
    expect(far.take()).toMatchObject([{ offset: 1000, more: true }]);
  });

  test.each([
    ['that has no hop left', { ttl: 1 }, 'x', 'dropHopLimit', error(errors.hopLimit)],
    ['with no route', { to: family.unknown }, 'x', 'dropNoRoute', error(errors.noRoute)],
    ['too big for the next link', {}, pattern(0, 1400), 'dropTooBig', error(errors.tooBig, 1400)],
  ])('a packet %s comes back, quoted as it was', (_, fields, data, counter, expected) => {
    const { host, near, far } = router(family);
    const frame = family.udp(data, fields);
    near.input(frame);
    const [answer] = near.take();
    expect(answer).toMatchObject(expected);
    expect(answer.data.equals(frame.subarray(14, 14 + answer.data.length))).toBe(true);
    expect([far.take(), host.drops()]).toEqual([[], { [`${layer}.${counter}`]: 1 }]);
  });

  test('an error that has no hop left draws no other', () => {
    const { near } = router(family);
    near.input(family.error({ ttl: 1 }));
    expect(near.take()).toEqual([]);
  });

  test('a neighbour is asked for from our own address, and the sender hears that it is absent', () => {
    const { host, near, far } = router(family);
    near.input(family.udp('x', { to: family.absent }));
    host.wait(3000);
    expect(far.take().filter(({ to }) => to !== family.to)).toMatchObject(Array(3).fill({ from: own.far }));
    expect(near.take()).toMatchObject([error(errors.absent)]);
  });

  test.each(family.martians)('nothing from or to %s is forwarded, or answered', (martian) => {
    const { host, near, far } = router(family);
    near.inputAll([family.udp('x', { from: martian }), family.udp('x', { to: martian })]);
    expect([near.take(), far.take(), host.layers[layer === 'ip' ? 'ipv4' : 'ipv6'].counters.forwarded]).toEqual([
      [],
      [],
      0,
    ]);
  });

  test('nor is a packet in a frame for all, or one that claims to be ours', () => {
    const { near, far } = router(family);
    near.inputAll([family.udp('x', { toMac: EVERYONE }), family.udp('x', { from: own.far })]);
    expect(far.take()).toEqual([]);
  });

  describe('a burst', () => {
    test('is passed on whole to an interface that can cut it', () => {
      const { near, far } = router(family, { hwassist: family.tso });
      near.input(burst(family, 30_000), { ...VOUCHED_FOR, tso_segsz: 1300 });
      const [sent, ...rest] = far.take();
      expect([sent, rest]).toMatchObject([{ tso_segsz: 1300, csum_flags: family.tso, ttl: 63 }, []]);
      expect(sent.payload).toHaveLength(30_020);
    });

    test('is cut, numbered and summed for one that cannot', () => {
      const { near, far } = router(family);
      near.input(burst(family, 3000), { ...VOUCHED_FOR, tso_segsz: 1300 });
      const segments = far.take();
      expect(segments.map(({ payload, valid }) => [payload.readUInt32BE(4), payload[13], valid])).toEqual([
        [0xffff_fc00, CWR | ACK, true],
        [276, ACK, true],
        [1576, ACK | PSH | FIN, true],
      ]);
      expect(join(...segments.map(({ payload }) => payload.subarray(20))).equals(pattern(0, 3000))).toBe(true);
    });

    test('of segments that are too big comes back with the MTU', () => {
      const { near, far } = router(family, { hwassist: family.tso });
      near.input(burst(family, 30_000), { ...VOUCHED_FOR, tso_segsz: 1401 - family.headerBytes - 20 });
      expect([near.take(), far.take()]).toMatchObject([[error(errors.tooBig, 1400)], []]);
    });
  });
});

test('an IPv4 packet that may be fragmented is cut to fit, and so is a fragment', () => {
  const { near, far } = router(IPV4, { mtu: 1280 });
  near.inputAll(fragments(UDP, datagram(pattern(0, 4000), { to: IPV4.to }), 1480, { to: IPV4.to, id: 77 }));
  const pieces = far.take();
  expect(pieces.map(({ id, more, packet }) => [id, more, packet.length <= 1280])).toEqual([
    ...Array(4).fill([77, true, true]),
    [77, false, true],
  ]);
  expect(reassemble(pieces).valid).toBe(true);
});

test('nothing link-local is forwarded, and an IPv6 sender is told that its address is too narrow (RFC 4007 §9)', () => {
  const { host, near, far } = router(IPV6);
  near.meet('fe80::2').inputAll([IPV6.udp('x', { from: 'fe80::2' }), IPV6.udp('x', { to: 'fe80::3' })]);
  expect(near.take()).toMatchObject([{ type: 1, code: 2, from: expect.stringMatching(/^fe80:/), to: 'fe80::2' }]);
  expect([far.take(), host.drops()]).toEqual([[], { 'ip6.dropNotForwardable': 2 }]);
});

test('any ICMP query that has no hop left comes back, not only an echo', () => {
  const { near } = router(IPV4);
  near.input(icmp(13, 0, Buffer.alloc(12), { to: IPV4.to, ttl: 1 }));
  expect(near.take()).toMatchObject([{ type: 11, code: 0 }]);
});

test('a malformed option from a martian draws no error', () => {
  const { host, near } = router(IPV4);
  for (const from of IPV4.martians) near.input(IPV4.udp('x', { from, options: [7, 9, 0, 0] }));
  expect(host.drops()).toEqual({ 'ip.dropNotForwardable': IPV4.martians.length });
});

test('a source route is not followed', () => {
  const { host, near, far } = router(IPV4);
  near.input(IPV4.udp('x', { options: [131, 7, 4, 10, 0, 1, 9, 0] }));
  expect([far.take(), host.drops()]).toEqual([[], { 'ip.dropSourceRoute': 1 }]);
});
