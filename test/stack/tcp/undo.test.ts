import { describe, expect, test } from 'vitest';
import { ECE, OFFLOADS, RTO, RTT, sending } from '../../support/tcp/index.js';

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('an old timestamp undoes a time-out, and nothing more is resent', () => {
    const { peer, socket } = sending(30_000, { tso, timestamps: true, sack: false });
    peer.expectAfter(RTO - RTT, { seq: 1 });
    peer.send({ ack: 1001, tsEcr: RTT });
    peer.expectData(10_001, 12_001);
    expect(socket.tcb.phase).toBe('open');
  });

  test("the retransmission's own timestamp undoes nothing", () => {
    const { peer } = sending(30_000, { tso, timestamps: true, sack: false });
    const { tsVal } = peer.expectAfter(RTO - RTT, { seq: 1 });
    peer.send({ ack: 1001, tsEcr: tsVal });
    peer.expectData(1001, 3001);
  });

  test('D-SACKs of all the retransmissions undo a fast recovery', () => {
    const { peer, socket } = sending(10_000, { tso });
    peer.send({ sack: [[2001, 10_001]] });
    peer.expectData(1, 2001);
    peer.send({ ack: 10_001 });
    peer.send({ sack: [[1, 1001]] });
    expect(socket.tcb.cwnd).toBe(7000);
    peer.send({ sack: [[1001, 2001]] });
    expect(socket.tcb.cwnd).toBe(10_000);
  });
});

test('a D-SACK of what was sent once undoes nothing', () => {
  const { peer, socket } = sending(10_000);
  peer.send({ sack: [[1001, 10_001]] });
  peer.expectData(1, 1001);
  peer.send({ ack: 10_001 });
  peer.send({ sack: [[9001, 10_001]] });
  expect(socket.tcb.cwnd).toBe(7000);
});

/** Ten segments are delayed beyond a probe and a time-out. The first ACK then comes a round trip after that. */
function delayedFlight() {
  const scene = sending(30_000, { timestamps: true, ecn: true });
  scene.peer.expectAfter(RTT + 2, { seq: 10_001 });
  scene.peer.expectAfter(RTO, { seq: 1 });
  scene.host.wait(RTT);
  return scene;
}

test('the late ACK of an original does not make RACK take the rest for lost', () => {
  const { host, peer } = delayedFlight();
  peer.send({ ack: 1001, tsEcr: RTT });
  expect(host.counters).toMatchObject({ undos: 1, fastRecoveries: 0, retransmits: 1 });
});

test('an ACK that echoes congestion undoes nothing', () => {
  const { host, peer, socket } = delayedFlight();
  peer.send({ ack: 1001, tsEcr: RTT, flags: ECE });
  expect([host.counters.undos, socket.tcb.ssthresh]).toEqual([0, 7000]);
});

test('an echo of congestion counts once the reduction for its window is undone', () => {
  const { host, peer } = delayedFlight();
  peer.send({ ack: 1001, tsEcr: RTT });
  peer.send({ ack: 2001, tsEcr: RTT, flags: ECE });
  expect(host.counters).toMatchObject({ undos: 1, ecnReductions: 1 });
});

/** The first of ten segments is late, and has been sent again. An eleventh follows it. */
function needlessRetransmission() {
  const scene = sending(10_000, { timestamps: true });
  scene.peer.send({ sack: [[1001, 10_001]] });
  scene.peer.expectData(1, 1001);
  scene.socket.write(1000);
  scene.peer.expectData(10_001, 11_001);
  scene.host.wait(RTT);
  return scene;
}

test.each([
  ['a later ACK', {}, {}],
  ['an ACK with a later timestamp', { tsVal: 301 }, { tsVal: 300 }],
  ['data', { length: 10 }, { seq: 1 }],
  ['data with a later timestamp', { length: 10, tsVal: 301 }, { seq: 1, tsVal: 300 }],
])('a D-SACK that was overtaken by %s still undoes', (_, first, overtaken) => {
  const { host, peer, socket } = needlessRetransmission();
  peer.send({ ack: 11_001, ...first });
  expect(socket.tcb.cwnd).toBe(7000);
  peer.send({ ack: 10_001, sack: [[1, 1001]], ...overtaken });
  expect([host.counters.undos, socket.tcb.cwnd, socket.tcb.sndUna - peer.iss]).toEqual([1, 10_000, 11_001]);
});

test('a D-SACK whose timestamp is older than reordering explains undoes nothing', () => {
  const { host, peer } = needlessRetransmission();
  peer.send({ ack: 11_001 });
  peer.send({ ack: 10_001, sack: [[1, 1001]], tsVal: -5000 });
  expect(host.counters).toMatchObject({ undos: 0, dropOldTimestamp: 1 });
});

test('a segment that turns up before it could be sent again costs nothing', () => {
  const { host, peer, socket } = sending(10_000);
  host.batch(() => {
    peer.send({ sack: [[1001, 4001]] });
    peer.send({ ack: 4001 });
  });
  expect([host.counters.retransmits, socket.tcb.phase, socket.tcb.cwnd]).toEqual([0, 'open', 10_000]);
});
