import { expect, test } from 'vitest';
import { established, listening, RTT, SYN } from '../../support/tcp/index.js';

const KIB = 1024;

/** The peer fills the window in each of a few round trips. Returns the size of the receive buffer. */
function receiveFlatOut(sysctl = {}, reading = true): number {
  const { host, peer, socket } = established({
    windowScale: 0,
    sysctl: { 'net.inet.tcp.recvspace': 16 * KIB, ...sysctl },
  });
  if (reading) socket.resume();
  for (let round = 0, edge = 16 * KIB; round < 4; round++) {
    host.wait(RTT);
    while (peer.seq + 4000 <= edge) peer.send({ length: 4000 });
    for (const { ack, window } of peer.take()) edge = ack + (window << socket.tcb.terms.rcvScale);
  }
  return socket.tcb.sizes.receive;
}

test('the receive buffer grows with what the application reads in a round trip', () => {
  expect(receiveFlatOut()).toBeGreaterThan(100 * KIB);
  expect(receiveFlatOut({}, false)).toBe(16 * KIB);
});

test("the receive buffer stops at its own limit and at the stack's", () => {
  expect(receiveFlatOut({ 'net.inet.tcp.recvbuf_max': 40 * KIB })).toBe(40 * KIB);
  expect(receiveFlatOut({ 'net.inet.tcp.autobuf_limit': 4 * KIB })).toBe(20 * KIB);
});

test('a full send buffer holds the writer, and grows to two windows', () => {
  const { host, peer, socket } = established({ window: 50_000 });
  socket.write(1_000_000);
  expect(socket.blocked.length).toBe(1_000_000 - 64 * KIB);
  for (let round = 0; round < 5; round++) {
    host.wait(RTT);
    for (const { seq, length } of peer.take()) peer.send({ ack: seq + length });
  }
  expect(socket.tcb.sizes.send).toBe(100_000);
});

test('on a short path, a burst now and then does not grow the receive buffer', () => {
  const { host, listener, peer } = listening({ sysctl: { 'net.inet.tcp.recvspace': 16 * KIB } });
  peer.send({ flags: SYN, mss: 1000 });
  peer.expect({ flags: SYN });
  host.wait(0.1);
  peer.send({ ack: 1 });
  const socket = host.accept(listener);
  socket.resume();
  for (let burst = 0; burst < 10; burst++) {
    for (let part = 0; part < 8; part++) {
      host.wait(0.1);
      peer.send({ length: 4000 });
    }
    host.wait(5);
  }
  expect([socket.tcb.sizes.receive, peer.take().at(-1).ack]).toEqual([16 * KIB, 320_001]);
});
