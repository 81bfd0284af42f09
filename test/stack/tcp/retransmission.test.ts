import { describe, expect, test } from 'vitest';
import { setUserTimeout } from '../../../stack/tcp/user.js';
import { established, OFFLOADS, RTO, RTT, sending } from '../../support/tcp/index.js';

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('resends one segment at each time-out, and doubles the wait up to a minute', () => {
    const { peer } = sending(500, { tso, sack: false });
    peer.expectAfter(RTO - RTT, { seq: 1, length: 500 });
    for (const wait of [600, 1200, 2400, 4800, 9600, 19_200, 38_400, 60_000, 60_000]) {
      peer.expectAfter(wait, { seq: 1, length: 500 });
    }
  });

  test('retransmits the rest after an ACK of a part', () => {
    const { peer } = sending(3000, { tso, sack: false });
    peer.send({ ack: 2501 });
    peer.expectNothing(RTO - 1);
    peer.expectAfter(1, { seq: 2501, length: 500 });
  });

  test('starts slowly again after a time-out', () => {
    const { peer, socket } = sending(10_000, { tso, sack: false });
    peer.expectAfter(RTO - RTT, { seq: 1, length: 1000 });
    peer.expectNothing(RTT);
    expect(socket.tcb.ssthresh).toBe(7000);
    peer.send({ ack: 1001 });
    peer.expectData(1001, 3001);
    peer.send({ ack: 3001 });
    peer.expectData(3001, 7001);
  });
});

test('computes the time-out as RFC 6298 does', () => {
  const { host, peer, socket } = sending(100, { sack: false });
  host.wait(160);
  peer.send({ ack: 101 });
  socket.write(100);
  peer.expect({ seq: 101 });
  const [srtt, rttvar] = [(7 / 8) * 100 + 260 / 8, (3 / 4) * 50 + 160 / 4];
  peer.expectAfter(srtt + 4 * rttvar, { seq: 101 });
});

test('takes no sample from a retransmission, and keeps the back-off until there is one', () => {
  const { host, peer, socket } = sending(100, { sack: false });
  peer.expectAfter(RTO - RTT, { seq: 1 });
  host.wait(150);
  peer.send({ ack: 101 });
  socket.write(100);
  peer.expect({ seq: 101 });
  peer.expectAfter(2 * RTO, { seq: 101 });
});

test('new data does not put the timer off', () => {
  const { peer, socket } = sending(1000, { sack: false });
  socket.write(1000);
  peer.expect({ seq: 1001 });
  peer.expectAfter(RTO - RTT, { seq: 1 });
});

test('lowers the threshold once for each segment that times out', () => {
  const { host, peer, socket } = sending(10_000, { sack: false, timestamps: true });
  for (const wait of [RTO - RTT, 2 * RTO]) peer.expectAfter(wait, { seq: 1 });
  expect(socket.tcb.ssthresh).toBe(7000);
  host.wait(RTT);
  peer.send({ ack: 1001 });
  peer.expectData(1001, 3001);
  peer.expectAfter(RTO, { seq: 1001 });
  expect(socket.tcb.ssthresh).toBe(2000);
});

test('gives up after 15 minutes without an answer', () => {
  const { host, socket } = established();
  socket.write(100);
  expect(host.wait(1e7, () => socket.state === 'CLOSED')).toBe(900_000);
  expect(socket.error).toBe('ETIMEDOUT');
});

test('gives up when the user time-out says', () => {
  const { host, socket } = sending(100);
  socket.call(setUserTimeout, 5000);
  expect(host.wait(1e7, () => socket.state === 'CLOSED')).toBe(5000 - RTT);
});

test('lowers the threshold for the next segment that times out, also with no sample in between', () => {
  const { peer, socket } = sending(10_000, { sack: false });
  peer.expectAfter(RTO - RTT, { seq: 1 });
  peer.send({ ack: 1001 });
  peer.expectData(1001, 3001);
  peer.expectAfter(2 * RTO, { seq: 1001 });
  expect(socket.tcb.ssthresh).toBe(2000);
});
