import { expect, test } from 'vitest';
import { established, FIN, Peer, RST, sending, stream, SYN } from '../../support/tcp/index.js';

test('a reset with the exact sequence number aborts, even if it has data', () => {
  const { peer, socket } = sending(100);
  peer.send({ flags: RST, data: 'because' });
  peer.expectNothing(100_000);
  expect([socket.state, socket.error, socket.readAll()]).toEqual(['CLOSED', 'ECONNRESET', '']);
});

test('challenges a reset elsewhere in the window, and ignores one outside it', () => {
  const { peer, socket } = established();
  for (const seq of [0, 65_536]) peer.send({ seq, flags: RST });
  peer.expectNothing();
  for (const seq of [2, 65_535]) {
    peer.send({ seq, flags: RST });
    peer.expect({ seq: 1, ack: 1 });
  }
  expect(socket.state).toBe('ESTABLISHED');
});

test('challenges a SYN, whatever its sequence number', () => {
  const { peer, socket } = established();
  for (const seq of [0, 1, 1e9]) {
    peer.send({ seq, flags: SYN });
    peer.expect({ seq: 1, ack: 1 });
  }
  expect(socket.state).toBe('ESTABLISHED');
});

test('refuses data whose ACK is of nothing sent, or older than a window', () => {
  const { peer, socket } = established();
  for (const ack of [2, -60_000, 2 ** 31 + 1]) {
    peer.send({ seq: 1, ack, data: 'forged' });
    peer.expect({ ack: 1 });
  }
  expect(socket.readAll()).toBe('');
});

test.each([
  { acknowledged: 0, oldest: 1 },
  { acknowledged: 2000, oldest: 1 },
  { acknowledged: 9000, oldest: 9001 - 4000 },
])('after $acknowledged bytes, the oldest ACK that it believes is $oldest', ({ acknowledged, oldest }) => {
  const { peer, socket } = established({ window: 4000, peer: { window: 4000 } });
  for (let sent = 1000; sent <= acknowledged; sent += 1000) {
    socket.write(1000);
    peer.send({ ack: 1 + sent });
  }
  peer.send({ seq: 1, ack: oldest - 1, data: 'forged' });
  peer.send({ seq: 1, ack: oldest, data: 'honest' });
  expect(socket.readAll()).toBe('honest');
});

test('takes data whose ACK is merely old', () => {
  const { peer, socket } = sending(2000);
  peer.send({ ack: 2001 });
  peer.send({ ack: 1001, data: 'hello', window: 0 });
  expect([socket.readAll(), socket.tcb.sndWnd]).toEqual(['hello', 60_000]);
});

test('drops data without the ACK flag', () => {
  const { peer, socket } = established();
  peer.send({ ack: null, data: 'hello' });
  peer.expectNothing();
  expect(socket.readAll()).toBe('');
});

test('limits challenge ACKs for each connection by itself', () => {
  const { host, peer } = established();
  const other = new Peer(host, { port: 1 });
  other.send({ flags: SYN });
  other.expect({ flags: SYN });
  other.send({ ack: 1 });
  for (let count = 0; count < 50; count++) peer.send({ seq: 2, flags: RST });
  expect(peer.take()).toHaveLength(10);
  other.send({ seq: 2, flags: RST });
  other.expect({ ack: 1 });
  host.wait(100);
  peer.send({ seq: 2, flags: RST });
  peer.expect({ ack: 1 });
});

test('acknowledges every repeat of old data, beyond the challenge limit', () => {
  const { peer, socket } = established();
  for (let count = 0; count < 50; count++) {
    peer.send({ seq: 1, data: 'hello' });
    peer.expect({ ack: 6 });
  }
  expect(socket.readAll()).toBe('hello');
});

test('answers data beyond the window, and keeps none of it', () => {
  const { peer } = established();
  peer.send({ seq: 70_000, length: 10 });
  peer.expect({ ack: 1, sack: [] });
});

test('trims what is old and what is beyond the window, with its FIN', () => {
  const { peer, socket } = established({ sysctl: { 'net.inet.tcp.recvspace': 1024 } });
  peer.send({ length: 100 });
  peer.expect({ ack: 101 });
  peer.send({ seq: 51, length: 1400, flags: FIN });
  peer.expect({ ack: 1025, window: 0 });
  expect([socket.readAll(), socket.state]).toEqual([stream(1024), 'ESTABLISHED']);
});

test('takes news from the ACK field of a recent duplicate, but not of an ancient one', () => {
  const { peer, socket } = sending(1000);
  peer.send({ data: 'hello' });
  peer.send({ seq: -1e6, ack: 1001, data: 'hello' });
  expect(socket.tcb.flightSize).toBe(1000);
  peer.send({ seq: 1, ack: 1001, data: 'hello' });
  expect(socket.tcb.flightSize).toBe(0);
});
