import { describe, expect, test } from 'vitest';
import {
  CE,
  connecting,
  CWR,
  ECE,
  ECT,
  established,
  listening,
  OFFLOADS,
  RTO,
  sending,
  SYN,
} from '../../support/tcp/index.js';

const ipv6 = true;
const TOO_BIG = { type: 2, code: 0 };

test('announces an MSS that leaves room for the longer header', () => {
  connecting({ ipv6 }).peer.expect({ flags: SYN, mss: 1440 });
  const { peer } = listening({ ipv6, mtu: 1280 });
  peer.send({ flags: SYN });
  peer.expect({ flags: SYN, mss: 1220 });
});

test.each([
  { mss: undefined, expected: 1220 },
  { mss: 9000, expected: 1440 },
  { mss: 1440, cookie: true, expected: 1440 },
])('sends segments of $expected bytes after a SYN with the MSS $mss', ({ mss, cookie, expected }) => {
  const sysctl = cookie ? { 'net.inet.tcp.syncache.cachelimit': 0 } : {};
  const { host, listener, peer } = listening({ ipv6, sysctl });
  peer.send({ flags: SYN, mss });
  peer.expect({ flags: SYN });
  peer.send({ ack: 1 });
  host.accept(listener).write(5000);
  peer.expect({ length: expected });
});

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('"too big" draws smaller segments at once', () => {
    const { host, peer, socket } = established({ ipv6, tso, mss: 1440 });
    socket.write(3 * 1440);
    expect(host.bursts).toHaveLength(tso ? 1 : 0);
    peer.sendIcmp(peer.take()[0], { ...TOO_BIG, mtu: 1280 });
    expect(peer.expectData(1, 4321).map(({ length }) => length)).toEqual([1220, 1220, 1220, 660]);
  });

  test('a black hole lowers the segments to what every link carries, and no further', () => {
    const { peer, socket } = established({ ipv6, tso, mss: 1440, sack: false });
    socket.write(1440);
    peer.expect({ length: 1440 });
    [1440, 1220, 1220, 1220, 1220].forEach((length, times) => peer.expectAfter(RTO * 2 ** times, { seq: 1, length }));
  });

  test('a black hole is found though the segments are only a few bytes too large', () => {
    const { peer, socket } = established({ ipv6, tso, mss: 1231, sack: false, timestamps: true });
    socket.write(1219);
    peer.expect({ length: 1219 });
    [1219, 1208].forEach((length, times) => peer.expectAfter(RTO * 2 ** times, { seq: 1, length }));
  });

  test('marks new data as ECN-capable, and slows down for an echo', () => {
    const { peer, socket, segments } = sending(10_000, { ipv6, tso, ecn: true });
    expect(segments.map(({ ecn }) => ecn)).toEqual(Array(10).fill(ECT));
    peer.send({ ack: 10_001, flags: ECE });
    socket.write(1000);
    peer.expect({ flags: CWR, ecn: ECT });
  });
});

test('echoes a mark in the traffic class', () => {
  const { peer } = established({ ipv6, ecn: true });
  peer.send({ length: 10, ecn: ECT });
  peer.expect({ flags: 0 });
  peer.send({ length: 10, ecn: CE });
  peer.expect({ flags: ECE, ecn: 0 });
});

test.each([{ mtu: 1279 }, { mtu: 1280, seq: 5000 }])('ignores a "too big" with %j', (error) => {
  const { peer, socket } = established({ ipv6, mss: 1440 });
  socket.write(1440);
  peer.sendIcmp(peer.expect(), { ...TOO_BIG, ...error });
  peer.expectNothing();
  expect(socket.tcb.mss).toBe(1440);
});

describe.each([
  [1, 0, 'ENETUNREACH'],
  [1, 1, 'EACCES'],
  [1, 3, 'EHOSTUNREACH'],
  [1, 4, 'ECONNREFUSED'],
  [3, 0, 'EHOSTUNREACH'],
  [4, 1, 'EPROTO'],
])('an ICMPv6 error of type %i and code %i', (type, code, error) => {
  test(`fails a connect with ${error}`, () => {
    const { peer, socket } = connecting({ ipv6 });
    peer.sendIcmp(peer.expect({ flags: SYN }), { type, code });
    expect(socket.error).toBe(error);
  });

  test('leaves a connection open, and explains its time-out', () => {
    const { host, peer, socket, segments } = sending(1000, { ipv6 });
    peer.sendIcmp(segments[0], { type, code });
    expect(socket.state).toBe('ESTABLISHED');
    host.wait(900_000);
    expect(socket.error).toBe(error);
  });
});
