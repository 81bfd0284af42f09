import { expect, test } from 'vitest';
import { established, listening, RST, RTO, sending, SYN } from '../../support/tcp/index.js';

test('echoes the earliest of the segments that an ACK covers', () => {
  const { host, peer } = established({ timestamps: true });
  host.batch(() => {
    peer.send({ length: 10, tsVal: 201 });
    peer.send({ length: 10, tsVal: 202 });
  });
  peer.expect({ ack: 21, tsEcr: 201, tsVal: 100 });
});

test('echoes the segment that fills a gap, and none beyond it', () => {
  const { peer } = established({ timestamps: true });
  peer.send({ seq: 11, length: 10, tsVal: 201 });
  peer.expect({ ack: 1, tsEcr: 100 });
  peer.send({ seq: 1, length: 10, tsVal: 202 });
  peer.expect({ ack: 21, tsEcr: 202 });
});

test('PAWS refuses data with an old timestamp', () => {
  const { host, peer, socket } = established({ timestamps: true });
  peer.send({ data: 'stale', tsVal: 99 });
  peer.expect({ ack: 1 });
  expect([socket.readAll(), host.counters.dropOldTimestamp]).toEqual(['', 1]);
});

test('PAWS answers the last ACK of a handshake too', () => {
  const { host, listener, peer } = listening();
  peer.send({ flags: SYN, tsVal: 100 });
  peer.expect({ flags: SYN });
  peer.send({ ack: 1, tsVal: 99 });
  peer.expect({ flags: SYN, ack: 1, tsEcr: 100 });
  expect(host.accept(listener)).toBeNull();
});

test('PAWS forgets a timestamp after 24 days', () => {
  const { host, peer } = established({ timestamps: true });
  host.wait(24 * 86_400_000);
  peer.send({ data: 'hello', tsVal: 7 });
  peer.expect({ ack: 6, tsEcr: 7 });
});

test('PAWS spares a reset, and a segment without the option', () => {
  const { peer, socket } = established({ timestamps: true });
  peer.send({ data: 'hello', tsVal: null });
  peer.send({ flags: RST, tsVal: 1 });
  expect([socket.readAll(), socket.error]).toEqual(['hello', 'ECONNRESET']);
});

test('a segment that is refused leaves no timestamp behind', () => {
  const { peer } = established({ timestamps: true });
  peer.send({ ack: 5000, tsVal: 1e9 });
  peer.expect({ tsEcr: 100 });
});

test('an echo times a retransmission', () => {
  const { host, peer, socket } = sending(1000, { timestamps: true, sack: false });
  peer.expectAfter(RTO - 100, { seq: 1, tsVal: 400 });
  host.wait(180);
  peer.send({ ack: 1001, tsEcr: 400 });
  expect(socket.tcb.rtt.srtt).toBe(110);
});

test('the echo in an ACK that a duplicate drew times nothing', () => {
  const { host, peer, socket } = sending(1000, { timestamps: true });
  host.wait(10_000);
  peer.send({ ack: 1001, tsEcr: 100, sack: [[1, 1001]] });
  expect(socket.tcb.rtt.srtt).toBe(100);
});

test("a connection's reset has timestamps", () => {
  const { peer, socket } = established({ timestamps: true });
  socket.reset();
  peer.expect({ flags: RST, tsVal: 100, tsEcr: 100 });
});
