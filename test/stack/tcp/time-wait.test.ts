import { expect, test } from 'vitest';
import { established, FIN, Peer, RST, SYN } from '../../support/tcp/index.js';

function inTimeWait(options = {}) {
  const scene = established(options);
  scene.socket.close();
  scene.peer.expect({ flags: FIN });
  scene.peer.send({ flags: FIN, ack: 2 });
  scene.peer.expect({ ack: 2 });
  return scene;
}

test('lasts for twice the MSL', () => {
  const { host } = inTimeWait();
  expect(host.wait(1e6, () => host.tcp.connections.size === 0)).toBe(60_000);
});

test('acknowledges a repeated FIN, and starts again', () => {
  const { host, peer } = inTimeWait();
  host.wait(50_000);
  peer.send({ seq: 1, flags: FIN });
  peer.expect({ seq: 2, ack: 2 });
  expect(host.wait(1e6, () => host.tcp.connections.size === 0)).toBe(60_000);
});

test('answers stray ACKs at most twice a second', () => {
  const { host, peer } = inTimeWait();
  host.wait(500);
  for (let count = 0; count < 10; count++) peer.send({ seq: 99 });
  expect(peer.take()).toHaveLength(1);
});

test('ends on an exact reset only', () => {
  const { peer, socket } = inTimeWait();
  peer.send({ seq: 3, flags: RST });
  expect(socket.state).toBe('TIME-WAIT');
  peer.send({ seq: 2, flags: RST });
  expect(socket.state).toBe('CLOSED');
});

test.each([
  ['a higher sequence number', false, { seq: 1000 }],
  ['a newer timestamp', true, { seq: -1000, tsVal: 101 }],
  ['the same timestamp and a higher sequence number', true, { seq: 1000, tsVal: 100 }],
  ['timestamps, where there were none', false, { seq: -1000, tsVal: 0 }],
])('admits a SYN with %s', (_, timestamps, syn) => {
  const { host, listener, peer } = inTimeWait({ timestamps });
  const { iss } = peer;
  peer.send({ flags: SYN, ...syn });
  peer.expect({ flags: SYN, ack: syn.seq + 1 });
  expect((peer.iss - iss) | 0).toBeGreaterThan(2);
  peer.send({ seq: syn.seq + 1, ack: 1, tsVal: syn.tsVal });
  expect(host.accept(listener).state).toBe('ESTABLISHED');
});

test.each([
  ['a lower sequence number', false, { seq: 0 }],
  ['an older timestamp', true, { seq: 1000, tsVal: 99 }],
  ['a FIN', false, { seq: 1000, flags: SYN | FIN }],
])('outlasts a SYN with %s', (_, timestamps, syn) => {
  const { peer, socket } = inTimeWait({ timestamps });
  peer.send({ flags: SYN, ...syn });
  peer.expect({ seq: 2, ack: 2 });
  expect(socket.state).toBe('TIME-WAIT');
});

test('gives way to a connection of ours after a second, if it had timestamps', () => {
  const { host, listener } = inTimeWait({ timestamps: true });
  listener.close();
  expect(host.connect()).toBe('EADDRINUSE');
  host.wait(1000);
  host.connect();
  new Peer(host).expect({ flags: SYN });
  expect(host.tcp.timeWaitCount).toBe(0);
});

test('is skipped beyond net.inet.tcp.maxtcptw', () => {
  const { host } = inTimeWait({ sysctl: { 'net.inet.tcp.maxtcptw': 0 } });
  expect([host.tcp.connections.size, host.counters.timeWaitOverflows]).toEqual([0, 1]);
});

test('a timestamp admits no SYN if the new connection would not use timestamps', () => {
  const { peer, socket } = inTimeWait({ sysctl: { 'net.inet.tcp.rfc1323': 0 } });
  peer.send({ flags: SYN, seq: -1000, tsVal: 0 });
  expect(socket.state).toBe('TIME-WAIT');
});

test('outlasts a SYN for which the listener has no room', () => {
  const { host, peer, socket } = inTimeWait();
  host.layers.core.sysctl.set('net.inet.tcp.syncache.cachelimit', 0);
  host.layers.core.sysctl.set('net.inet.tcp.syncookies', 0);
  peer.send({ flags: SYN, seq: 1000 });
  expect([socket.state, host.counters.dropBacklogFull]).toEqual(['TIME-WAIT', 1]);
});

test('outlasts a SYN that finds the accept queue full', () => {
  const { host, peer, socket } = inTimeWait({ backlog: 1 });
  for (const port of [5001, 5002]) {
    const other = new Peer(host, { port });
    other.send({ flags: SYN });
    other.expect({ flags: SYN });
    other.send({ ack: 1 });
  }
  peer.send({ flags: SYN, seq: 1000 });
  expect([socket.state, host.counters.dropBacklogFull]).toEqual(['TIME-WAIT', 1]);
});
