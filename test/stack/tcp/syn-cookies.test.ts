import { expect, test } from 'vitest';
import { CWR, ECE, listening, Peer, RST, SYN } from '../../support/tcp/index.js';

function offeredCookie(syn = {}, sysctl = {}) {
  const scene = listening({ sysctl: { 'net.inet.tcp.syncache.cachelimit': 0, ...sysctl } });
  scene.peer.send({ flags: SYN, ...syn });
  scene.peer.expect({ flags: SYN, ack: 1 });
  return scene;
}

test('a cookie holds no state, and brings back the options but for ECN', () => {
  const syn = { flags: SYN | ECE | CWR, mss: 1400, windowScale: 3, sackPermitted: true, tsVal: 0 };
  const { host, listener, peer } = offeredCookie(syn);
  expect(host.tcp.connections.size).toBe(0);
  host.wait(50);
  peer.send({ ack: 1, window: 1000, tsVal: 50, data: 'hello' });
  const socket = host.accept(listener);
  expect(socket.tcb).toMatchObject({
    terms: { peerMss: 1360, sack: true, ecn: false },
    sndWnd: 8000,
    rtt: { srtt: 50 },
  });
  peer.expect({ ack: 6, tsVal: 50, tsEcr: 50 });
  expect(socket.readAll()).toBe('hello');
});

test('data that comes long after a lost ACK is no sample of the round trip', () => {
  const { host, listener, peer } = offeredCookie({ tsVal: 0 });
  host.wait(20_000);
  peer.send({ ack: 1, tsVal: 20_000, data: 'hello' });
  peer.expect({ ack: 6 });
  host.accept(listener).write(1);
  peer.expect({ seq: 1, length: 1 });
  peer.expectAfter(1000, { seq: 1, length: 1 });
});

test.each([48, 300])("a cookie's MSS keeps to a minmss of %i", (smallest) => {
  const { host, listener, peer } = offeredCookie({ mss: 1 }, { 'net.inet.tcp.minmss': smallest });
  peer.send({ ack: 1 });
  expect(host.accept(listener).tcb.mss).toBe(smallest);
});

test('timestamps that were never offered do not come in with the ACK of a cookie', () => {
  const { host, listener, peer } = offeredCookie({ tsVal: 0 }, { 'net.inet.tcp.rfc1323': 0 });
  peer.send({ ack: 1, tsVal: 0 });
  host.accept(listener).write(1);
  peer.expect({ length: 1, tsVal: undefined });
});

test('no single bit of a cookie can be changed', () => {
  const { host, listener, peer } = offeredCookie();
  for (let bit = 0; bit < 32; bit++) {
    peer.send({ ack: (peer.iss ^ (1 << bit)) - peer.iss + 1 });
    peer.expect({ flags: RST });
  }
  expect(host.accept(listener)).toBeNull();
});

test.each([
  [63_000, 1],
  [64_000, 0],
])('after %i ms a cookie opens %i connections', (age, accepted) => {
  const { host, peer } = offeredCookie();
  host.wait(age);
  peer.send({ ack: 1 });
  expect(host.counters.synCookiesAccepted).toBe(accepted);
});

test.each([
  [1, 5],
  [0, 2],
])('with syncookies=%i, a backlog of 2 answers %i of 5 SYNs and keeps 2', (cookies, answered) => {
  const { host } = listening({ backlog: 2, sysctl: { 'net.inet.tcp.syncookies': cookies } });
  for (let port = 1; port <= 5; port++) new Peer(host, { port }).send({ flags: SYN });
  expect([host.sent.length, host.tcp.connections.size]).toEqual([answered, 2]);
});
