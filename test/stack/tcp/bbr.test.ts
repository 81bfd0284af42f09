import { describe, expect, test } from 'vitest';
import { Policer } from '../../../stack/tcp/congestion/bbr/policer.js';
import { RecentMaximum } from '../../../stack/tcp/congestion/bbr/recent-maximum.js';
import { established, OFFLOADS, RTT, sending } from '../../support/tcp/index.js';

const sysctl = { 'net.inet.tcp.cc.algorithm': 'bbr' };
/** Startup sends 2 / ln 2 initial windows in a round trip, and at that rate a burst is two segments. */
const BURST_GAP_MS = 2000 / (((2 / Math.LN2) * 10_000) / RTT);

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('what one ACK releases leaves in bursts, evenly spaced', () => {
    const { peer } = sending(40_000, { sysctl, tso });
    peer.send({ ack: 10_001 });
    peer.expectData(10_001, 12_001);
    for (let seq = 12_001; seq < 30_001; seq += 2000) {
      peer.expectAfter(BURST_GAP_MS, { seq });
      peer.expectData(seq + 1000, seq + 2000);
    }
    peer.expectNothing(2 * BURST_GAP_MS);
  });

  test('retransmissions are paced too', () => {
    const { peer, socket } = sending(10_000, { sysctl, tso });
    peer.send({ ack: 1, sack: [[4001, 10_001]] });
    peer.expectData(1, 2001);
    peer.expectAfter(BURST_GAP_MS, { seq: 2001 });
    expect(socket.tcb.phase).toBe('recovery');
  });
});

test('an ACK does not wait for the pacer', () => {
  const { peer } = sending(40_000, { sysctl });
  peer.send({ ack: 10_001 });
  peer.take();
  peer.send({ length: 2000 });
  peer.expect({ ack: 2001, length: 0 });
});

test('a pause keeps the window, and earns no larger burst', () => {
  const { host, peer, socket } = sending(10_000, { sysctl });
  peer.send({ ack: 10_001 });
  host.wait(5000);
  socket.write(20_000);
  peer.expectData(10_001, 12_001);
  peer.expectAfter(BURST_GAP_MS, { seq: 12_001 });
  expect(socket.tcb.cwnd).toBe(20_000);
});

test('a timer that rings a little late does not lower the rate', () => {
  const { host, peer, socket } = sending(40_000, { sysctl });
  peer.send({ ack: 10_001 });
  peer.take();
  host.clock.now += BURST_GAP_MS + 1;
  socket.write(1);
  peer.expectData(12_001, 14_001);
  peer.expectAfter(BURST_GAP_MS - 1, { seq: 14_001 });
});

test('a reset leaves no pacing timer behind', () => {
  const { host, peer, socket } = sending(40_000, { sysctl });
  peer.send({ ack: 10_001 });
  socket.reset();
  expect(host.tcp.timers.earliest).toBeGreaterThan(host.clock.now + BURST_GAP_MS);
});

test('a recovery sends only what is delivered at first, and ends with the window that it found', () => {
  const { peer, socket } = sending(10_000, { sysctl });
  peer.send({ ack: 1, sack: [[1001, 4001]] });
  expect(socket.tcb.cwnd).toBe(6000 + 3000);
  peer.send({ ack: 10_001 });
  expect(socket.tcb.cwnd).toBeGreaterThanOrEqual(10_000);
});

test('its data is not ECN-capable, since it would not heed a mark', () => {
  const { peer, socket } = established({ sysctl, ecn: true });
  socket.write(1000);
  peer.expect({ length: 1000, ecn: 0 });
});

test('a maximum lasts for ten round trips', () => {
  const maximum = new RecentMaximum();
  const after = (sample: number, round: number) => (maximum.add(sample, round), maximum.value);
  expect([after(9, 1), after(5, 4), after(1, 10), after(1, 11), after(2, 14), after(1, 500)]).toEqual([
    9, 9, 9, 5, 2, 1,
  ]);
});

describe('a policer', () => {
  /** What is believed after each round trip of 100 ms, in which so many bytes were delivered. */
  function beliefs(rounds: number[], { loss = 0.3, appLimited = false } = {}) {
    const policer = new Policer();
    const counts = { delivered: 0, resent: 0, round: 0, appLimited };
    return rounds.map((bytes) => {
      counts.delivered += bytes;
      counts.resent += loss * bytes;
      policer.onAck(counts, true, ++counts.round * 100);
      return policer.rate;
    });
  }
  const steady = new Array(60).fill(10_000);

  test('is believed in after two intervals of heavy loss and equal goodput, for 48 round trips', () => {
    expect(beliefs(steady)).toEqual([...new Array(8).fill(0), ...new Array(48).fill(100), 0, 0, 0, 0]);
  });

  test.each([
    ['light loss', steady, { loss: 0.1 }],
    ['a sender that is short of data', steady, { appLimited: true }],
    ['a goodput that changes', steady.map((bytes, round) => bytes * 1.1 ** round), {}],
  ])('is not the explanation of %s', (_, rounds, options) => {
    expect(Math.max(...beliefs(rounds, options))).toBe(0);
  });
});
