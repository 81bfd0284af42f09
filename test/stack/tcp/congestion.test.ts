import { describe, expect, test } from 'vitest';
import { NewReno } from '../../../stack/tcp/congestion/newreno.js';
import { NO_THRESHOLD } from '../../../stack/tcp/congestion/control.js';
import { established, OFFLOADS, RTO, RTT, sending } from '../../support/tcp/index.js';

/** Acknowledges each segment of one round trip by itself, and returns how many there were. */
function playRound({ host, peer }, rtt = RTT): number {
  const segments = peer.take();
  host.wait(rtt);
  for (const { seq, length } of segments) peer.send({ ack: seq + length });
  return segments.length;
}

function bulk(options = {}) {
  const scene = established({ windowScale: 7, ...options });
  scene.socket.write(3_000_000);
  return scene;
}

const playRounds = (scene, rtts: number[]) => rtts.map((rtt) => playRound(scene, rtt));

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test.each(['cubic', 'newreno'])('%s starts with ten segments and doubles each round trip', (algorithm) => {
    const scene = bulk({ tso, sysctl: { 'net.inet.tcp.cc.algorithm': algorithm } });
    expect(playRounds(scene, [RTT, RTT, RTT, RTT])).toEqual([10, 20, 40, 80]);
  });
});

test('jumbo segments make the initial window no larger', () => {
  const { peer, socket } = established({ mtu: 9000, mss: 8960 });
  socket.write(50_000);
  peer.expectData(1, 1 + 2 * 8960);
});

test('dividing an ACK gains the peer nothing', () => {
  const { peer, socket } = sending(30_000);
  for (let ack = 11; ack <= 1001; ack += 10) peer.send({ ack });
  expect(socket.tcb.cwnd).toBe(11_000);
});

test('a window that is not used does not grow', () => {
  const scene = established();
  for (let round = 0; round < 10; round++) {
    scene.socket.write(2000);
    playRound(scene);
  }
  expect(scene.socket.tcb.cwnd).toBe(10_000);
});

test.each([
  [RTO - RTT, 18],
  [RTO, 10],
])('after %i ms of idleness sends %i segments', (idle, segments) => {
  const { host, peer, socket } = sending(10_000);
  peer.send({ ack: 10_001 });
  host.wait(idle);
  socket.write(30_000);
  expect(peer.take()).toHaveLength(segments);
});

test('NewReno adds one segment each round trip in congestion avoidance', () => {
  const scene = bulk({ sysctl: { 'net.inet.tcp.cc.algorithm': 'newreno' } });
  scene.socket.tcb.ssthresh = 10_000;
  expect(playRounds(scene, [RTT, RTT, RTT, RTT])).toEqual([10, 11, 12, 13]);
});

test('HyStart++ slows down when the round trip grows, and ends slow start five rounds later', () => {
  const scene = bulk();
  const rounds = playRounds(scene, [100, 120, 120, 120]);
  expect(rounds[3] / rounds[2]).toBeCloseTo(1.25, 1);
  expect(scene.socket.tcb.ssthresh).toBe(NO_THRESHOLD);
  playRounds(scene, [120, 120, 120]);
  expect(scene.socket.tcb.ssthresh).toBeLessThanOrEqual(scene.socket.tcb.cwnd);
});

test('HyStart++ resumes slow start if the rise was jitter', () => {
  const rounds = playRounds(bulk(), [100, 120, 120, 100, 100, 100]);
  expect(rounds[3] / rounds[2]).toBeCloseTo(1.25, 1);
  expect(rounds[5] / rounds[4]).toBe(2);
});

test.each([10, 8, 6])('%i segments that are acknowledged in pairs earn a window of twice as many', (segments) => {
  const { peer, socket } = sending(segments * 1000);
  for (let ack = 2001; ack <= 1 + segments * 1000; ack += 2000) peer.send({ ack });
  socket.write(30_000);
  expect(peer.take()).toHaveLength(2 * segments);
});

test('a write that just fills the window makes it grow in congestion avoidance too', () => {
  const scene = established({ sysctl: { 'net.inet.tcp.cc.algorithm': 'newreno' } });
  scene.socket.tcb.ssthresh = 10_000;
  for (const bytes of [10_000, 9000, 9000]) {
    scene.socket.write(bytes);
    playRound(scene);
    expect(scene.socket.tcb.cwnd).toBe(11_000);
  }
});

test('a large flight justifies growth only for its own round trip', () => {
  const scene = established();
  for (const bytes of [10_000, 2000, 2000]) {
    scene.socket.write(bytes);
    playRound(scene);
  }
  expect(scene.socket.tcb.cwnd).toBe(20_000);
});

test("NewReno's slow start grows by two segments at most for one ACK", () => {
  const { peer, socket } = sending(30_000, { sysctl: { 'net.inet.tcp.cc.algorithm': 'newreno' } });
  peer.send({ ack: 10_001 });
  expect(socket.tcb.cwnd).toBe(12_000);
});

test.each(['cubic', 'newreno'])('after a time-out, an ACK of what arrived long ago earns %s one segment', (name) => {
  const { peer } = sending(30_000, { sack: false, sysctl: { 'net.inet.tcp.cc.algorithm': name } });
  peer.expectAfter(RTO - RTT, { seq: 1 });
  peer.send({ ack: 9001 });
  peer.expectData(9001, 11_001);
});

test('in congestion avoidance, an ACK of several windows earns NewReno one segment, then and later', () => {
  const sender = { cwnd: 2000, ssthresh: 2000, mss: 1000 };
  const newReno = new NewReno();
  for (const bytes of [20_000, 1000, 1000]) newReno.onAck(sender, bytes);
  expect(sender.cwnd).toBe(3000);
});
