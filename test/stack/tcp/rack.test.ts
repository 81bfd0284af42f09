import { describe, expect, test } from 'vitest';
import { setNoDelay } from '../../../stack/tcp/user.js';
import { established, OFFLOADS, RTO, RTT, sending } from '../../support/tcp/index.js';

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('retransmits at once when three later segments are SACKed', () => {
    const { peer } = sending(10_000, { tso });
    peer.send({ sack: [[1001, 4001]] });
    peer.expectData(1, 1001);
  });

  test('waits a quarter of a round trip when fewer are', () => {
    const { peer } = sending(3000, { tso });
    peer.send({ sack: [[1001, 2001]] });
    peer.expectAfter(RTT / 4, { seq: 1, length: 1000 });
    peer.expectNothing();
  });

  test('retransmits only the holes', () => {
    const { peer } = sending(10_000, { tso });
    peer.send({
      sack: [
        [5001, 10_001],
        [3001, 4001],
        [1001, 2001],
      ],
    });
    expect(peer.take().map(({ seq, length }) => [seq, length])).toEqual([
      [1, 1000],
      [2001, 1000],
      [4001, 1000],
    ]);
  });

  test('notices that a retransmission was lost, without a time-out', () => {
    const { host, peer } = sending(12_000, { tso });
    peer.send({ sack: [[1001, 10_001]] });
    expect(peer.take().map(({ seq }) => seq)).toEqual([1, 10_001, 11_001]);
    host.wait(RTT);
    peer.send({ sack: [[1001, 11_001]] });
    peer.expectData(1, 1001);
    expect(host.counters.retransmitTimeouts).toBe(0);
  });

  test('after reordering, waits even for three SACKed segments', () => {
    const { host, peer } = sending(10_000, { tso });
    peer.send({ sack: [[1001, 2001]] });
    peer.send({ ack: 2001 });
    peer.send({ sack: [[3001, 8001]] });
    expect(host.counters.retransmits).toBe(0);
    peer.expectAfter(RTT / 4, { seq: 2001 });
  });
});

test('a D-SACK widens the reordering window', () => {
  const { peer } = sending(5000);
  peer.send({ ack: 1001, sack: [[1, 1001]] });
  peer.send({ sack: [[2001, 3001]] });
  peer.expectAfter(RTT / 2, { seq: 1001 });
});

test('ignores SACK blocks that cannot be true', () => {
  const { peer, socket } = sending(5000);
  peer.send({
    sack: [
      [1001, 5002],
      [4001, 1001],
      [2 ** 31, 3001],
      [2001, 2001],
    ],
  });
  expect(socket.tcb.scoreboard.sackedBytes).toBe(0);
});

test('a time-out spares what was SACKed, unless the peer has discarded it', () => {
  const { peer } = sending(5000);
  peer.send({ sack: [[1001, 4001]] });
  peer.expectData(1, 1001);
  peer.expectAfter(RTO, { seq: 1 });
  peer.send({ ack: 1001 });
  peer.expectData(4001, 5001);
  peer.expectAfter(2 * RTO, { seq: 1001 });
});

test.each([
  [3, 0],
  [2, RTT / 4],
])('counts small segments, not their bytes: after %i are SACKed it waits %i ms', (sacked, wait) => {
  const { host, peer, socket } = established();
  socket.call(setNoDelay, true);
  for (let count = 0; count < 5; count++) socket.write(100);
  peer.expectData(1, 501);
  host.wait(RTT);
  for (let count = 1; count <= sacked; count++) peer.send({ sack: [[101, 101 + 100 * count]] });
  peer.expectAfter(wait, { seq: 1, length: 100 });
});

test('takes the SACK blocks of an ACK that a later one overtook', () => {
  const { peer, socket } = sending(10_000);
  peer.send({ ack: 1001 });
  peer.send({ ack: 1, sack: [[2001, 5001]], window: 0 });
  peer.expectData(1001, 2001);
  expect(socket.tcb.sndWnd).toBe(60_000);
});

test('no time-out comes while the reordering window is open', () => {
  const { host, peer } = sending(3000);
  peer.expectAfter(RTT + 2, { seq: 2001 });
  host.wait(RTO - 10);
  peer.send({ sack: [[1001, 2001]] });
  peer.expectAfter(RTT / 4, { seq: 1 });
  expect(host.counters).toMatchObject({ retransmitTimeouts: 0, fastRecoveries: 1 });
});

test('repairs a hole that only the rounding of a scaled window has left outside it', () => {
  const { peer } = sending(5000, { windowScale: 10, window: 60 });
  peer.send({ sack: [[2001, 5001]], window: 0 });
  peer.expectData(1, 2001);
});
