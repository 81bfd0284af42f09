import { describe, expect, test } from 'vitest';
import { Prr } from '../../../stack/tcp/recovery/prr.js';
import { OFFLOADS, RTT, sending } from '../../support/tcp/index.js';

const NEWRENO = { 'net.inet.tcp.cc.algorithm': 'newreno' };

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('sends in step with the ACKs, and ends at the threshold', () => {
    const { peer, socket } = sending(30_000, { tso });
    peer.send({ sack: [[1001, 4001]] });
    const sent = [peer.take().length];
    for (let end = 5001; end <= 10_001; end += 1000) {
      peer.send({ sack: [[1001, end]] });
      sent.push(peer.take().length);
    }
    expect(sent).toEqual([1, 1, 1, 1, 1, 1, 1]);
    peer.send({ ack: 10_001 });
    expect([socket.tcb.cwnd, socket.tcb.phase]).toEqual([7000, 'open']);
  });

  test('after a heavy loss sends only what was delivered, and one more once the repair makes progress', () => {
    const { host, peer } = sending(30_000, { tso });
    peer.send({ sack: [[7001, 10_001]] });
    peer.expectData(1, 3001);
    host.wait(RTT);
    peer.send({ ack: 1001, sack: [[7001, 10_001]] });
    peer.expectData(3001, 5001);
  });
});

test('holds back while more than the threshold is in flight', () => {
  const { peer } = sending(30_000, { sysctl: NEWRENO });
  peer.send({ sack: [[1001, 4001]] });
  peer.expectData(1, 1001);
  peer.send({ sack: [[1001, 5001]] });
  peer.expectData(10_001, 11_001);
  peer.send({ sack: [[1001, 6001]] });
  peer.expectNothing();
});

test('an ACK that delivers nothing releases nothing', () => {
  const { peer } = sending(30_000);
  peer.send({ sack: [[7001, 10_001]] });
  peer.take();
  for (let count = 0; count < 3; count++) peer.send({ sack: [[7001, 10_001]] });
  peer.expectNothing();
});

test('an ACK that makes progress and shows a further loss earns no extra segment', () => {
  const { host, peer } = sending(30_000);
  peer.send({ sack: [[7001, 10_001]] });
  peer.expectData(1, 3001);
  host.wait(RTT);
  peer.send({ ack: 1001, sack: [[2001, 3001]] });
  expect(peer.take().map(({ seq }) => seq)).toEqual([1001, 3001]);
});

test('leaves what was SACKed before the recovery out of its flight size', () => {
  const { peer, socket } = sending(10_000);
  peer.send({ sack: [[1001, 3001]] });
  peer.send({ sack: [[1001, 4001]] });
  expect(socket.tcb.prr.recoverFs).toBe(8000);
});

test('without SACK, made-up duplicates release no more than the threshold', () => {
  const { peer } = sending(200_000, { sack: false, sysctl: NEWRENO });
  for (let count = 0; count < 100; count++) peer.send();
  // Limited transmit's two, the fast retransmission, and half the window.
  expect(peer.take()).toHaveLength(2 + 1 + 5);
});

test('an ACK that delivers nothing leaves the window alone, whatever is in flight', () => {
  const sender = { flightSize: 10_000, scoreboard: { sackedBytes: 0 }, mss: 1000, terms: { sack: true } };
  const prr = new Prr(sender, 0);
  prr.onSent(1000);
  const tcb = { ...sender, pipe: 2000, ssthresh: 5000, cwnd: 6000 };
  prr.onAck(tcb, 0, false);
  expect(tcb.cwnd).toBe(6000);
});

test('without SACK, no more counts as delivered than was in flight', () => {
  const sender = { flightSize: 10_000, scoreboard: { sackedBytes: 0 }, mss: 1000, terms: { sack: false } };
  const tcb = { ...sender, pipe: 6000, ssthresh: 5000, cwnd: 6000 };
  new Prr(sender, 0).onAck(tcb, 30_000, false);
  expect(tcb.cwnd - tcb.pipe).toBe(5000);
});
