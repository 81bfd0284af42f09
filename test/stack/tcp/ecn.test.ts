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
  RTT,
  sending,
  SYN,
} from '../../support/tcp/index.js';

const ASKING = { sysctl: { 'net.inet.tcp.ecn.enable': 1 } };

test('by default accepts ECN and does not ask for it', () => {
  connecting().peer.expect({ flags: SYN });
  const { peer } = listening();
  peer.send({ flags: SYN | ECE | CWR });
  peer.expect({ flags: SYN | ECE, ecn: 0 });
});

test('can refuse ECN', () => {
  const { peer } = listening({ sysctl: { 'net.inet.tcp.ecn.enable': 0 } });
  peer.send({ flags: SYN | ECE | CWR });
  peer.expect({ flags: SYN });
});

test.each([
  ['agrees', ECE, ECT],
  ['declines', 0, 0],
  ['only reflects the flags', ECE | CWR, 0],
])('asks for ECN, and the peer %s', (_, answer, ecn) => {
  const { peer, socket } = connecting(ASKING);
  peer.expect({ flags: SYN | ECE | CWR, ecn: 0 });
  peer.send({ flags: SYN | answer, ack: 1 });
  peer.expect({ length: 0, ecn: 0 });
  socket.write(100);
  peer.expect({ length: 100, ecn });
});

test('repeats a SYN without asking, but honours a late answer to the first', () => {
  const { peer } = connecting(ASKING);
  peer.expect({ flags: SYN | ECE | CWR });
  peer.expectAfter(1000, { flags: SYN });
  peer.send({ flags: SYN | ECE, ack: 1 });
  peer.expect({ flags: 0 });
  peer.send({ length: 10, ecn: CE });
  peer.expect({ flags: ECE });
});

test('echoes a mark until CWR', () => {
  const { peer } = established({ ecn: true });
  for (const [segment, flags] of [
    [{ ecn: CE }, ECE],
    [{}, ECE],
    [{ flags: CWR, ecn: CE }, ECE],
    [{ flags: CWR }, 0],
  ]) {
    peer.send({ length: 10, ...segment });
    peer.expect({ flags });
  }
});

test('ignores marks and echoes where ECN was not agreed', () => {
  const { host, peer } = sending(5000);
  peer.send({ ack: 1001, flags: ECE, ecn: CE, length: 10 });
  peer.expectAfter(40, { flags: 0 });
  expect(host.counters.ecnReductions).toBe(0);
});

test('does not let a retransmission be marked', () => {
  sending(1000, { ecn: true }).peer.expectAfter(RTO - RTT, { seq: 1, ecn: 0 });
});

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('slows down once for a window of echoes, says so once, and resends nothing', () => {
    const { host, peer, socket } = sending(40_000, { ecn: true, tso });
    for (const ack of [5001, 8001, 10_001]) peer.send({ ack, flags: ECE });
    expect(peer.expectData(10_001, 17_001).map(({ flags }) => flags)).toEqual([CWR, 0, 0, 0, 0, 0, 0]);
    expect([socket.tcb.cwnd, host.counters.ecnReductions]).toEqual([7000, 1]);
    peer.send({ ack: 12_001, flags: ECE });
    expect(host.counters.ecnReductions).toBe(2);
  });
});

test('lets no data be marked after sending a SYN that did not ask', () => {
  const { peer, socket } = connecting(ASKING);
  peer.expect({ flags: SYN | ECE | CWR });
  peer.expectAfter(1000, { flags: SYN });
  peer.send({ flags: SYN | ECE, ack: 1 });
  peer.expect({ length: 0 });
  socket.write(100);
  peer.expect({ length: 100, ecn: 0 });
});

test('lets no data be marked after receiving a SYN that did not ask', () => {
  const { host, listener, peer } = listening();
  peer.send({ flags: SYN | ECE | CWR });
  peer.send({ seq: 0, flags: SYN });
  peer.take();
  peer.send({ ack: 1 });
  host.accept(listener).write(100);
  peer.expect({ length: 100, ecn: 0 });
});

test('starts slowly after idleness, also if the last ACK was an echo', () => {
  const { host, peer, socket } = sending(1000, { ecn: true });
  socket.tcb.cwnd = 60_000;
  peer.send({ ack: 1001, flags: ECE });
  host.wait(10_000);
  socket.write(60_000);
  peer.expectData(1001, 11_001);
  host.wait(RTT);
  peer.send({ ack: 2001 });
  peer.expectData(11_001, 13_001);
});

test('does not echo a mark on a bare ACK', () => {
  const { peer } = established({ ecn: true });
  peer.send({ ecn: CE });
  peer.send({ length: 10 });
  peer.expect({ flags: 0 });
});

test('says that it has slowed down after a time-out that lowers no threshold', () => {
  const { peer, socket } = sending(40_000, { ecn: true, sack: false });
  peer.send({ ack: 5001, flags: ECE });
  const segments = peer.take();
  expect(segments[0].flags).toBe(CWR);
  peer.expectAfter(RTO, { seq: 5001 });
  peer.send({ ack: socket.tcb.sndNxt - peer.iss });
  peer.expect({ flags: CWR });
});
