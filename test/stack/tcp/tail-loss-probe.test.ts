import { describe, expect, test } from 'vitest';
import { setNoDelay } from '../../../stack/tcp/user.js';
import { established, OFFLOADS, RTO, RTT, sending } from '../../support/tcp/index.js';

/** Two round trips and the slack, less the round trip that `sending` has waited. */
const UNTIL_PROBE = RTT + 2;

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('probes with the last segment, whose SACK starts a fast recovery', () => {
    const { host, peer } = sending(4000, { tso });
    peer.expectAfter(UNTIL_PROBE, { seq: 3001, length: 1000 });
    peer.expectNothing(RTT);
    peer.send({ sack: [[3001, 4001]] });
    peer.expectData(1, 1001);
    expect(host.counters).toMatchObject({ fastRecoveries: 1, retransmitTimeouts: 0 });
  });

  test('probes once, with new data if there is some', () => {
    const { peer } = sending(20_000, { tso });
    peer.expectAfter(UNTIL_PROBE, { seq: 10_001, length: 1000 });
    peer.expectAfter(RTO, { seq: 1, length: 1000 });
  });
});

test('allows a lone segment its delayed ACK, but probes no later than the time-out', () => {
  const { host, peer } = sending(1000);
  peer.expectAfter(RTO - RTT, { seq: 1 });
  expect(host.counters).toMatchObject({ tailLossProbes: 1, retransmitTimeouts: 0 });
});

test.each([
  ['reduces the window if the probe repaired a loss', [], 7000],
  ['keeps the window if a D-SACK shows that it did not', [[1001, 2001]], 10_000],
])('%s', (_, sack, window) => {
  const { host, peer, socket } = sending(2000);
  peer.expectAfter(UNTIL_PROBE, { seq: 1001 });
  host.wait(RTT);
  peer.send({ ack: 2001, sack });
  socket.write(1000);
  peer.expectData(2001, 3001);
  host.wait(RTT);
  peer.send({ ack: 3001 });
  socket.write(20_000);
  peer.expectData(3001, 3001 + window);
});

test('learns a round trip that has grown, instead of probing for ever', () => {
  const { host, peer, socket } = sending(100);
  peer.send({ ack: 101 });
  for (let ack = 201; ack <= 1001; ack += 100) {
    socket.write(100);
    host.wait(500);
    peer.send({ ack });
    peer.send({ ack });
  }
  expect(socket.tcb.rtt.srtt).toBeGreaterThan(300);
});

test.each([
  ['keeps the window if the probe draws a bare duplicate ACK, with nothing left in flight', 60_000, 10_000],
  ['does not take a window update for that duplicate', 50_000, 7000],
])('%s', (_, window, cwnd) => {
  const { host, peer, socket } = sending(2000);
  peer.expectAfter(UNTIL_PROBE, { seq: 1001 });
  peer.send({ ack: 2001 });
  peer.send({ ack: 2001, window });
  socket.write(1000);
  host.wait(RTT);
  peer.send({ ack: 3001 });
  expect(socket.tcb.cwnd).toBe(cwnd);
});

test('two small segments are not a lone one', () => {
  const { peer, socket } = established();
  socket.call(setNoDelay, true);
  socket.write(100);
  socket.write(100);
  peer.expectData(1, 201);
  peer.expectAfter(2 * RTT + 2, { seq: 101 });
});
