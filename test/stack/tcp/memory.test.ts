import { expect, onTestFinished, test } from 'vitest';
import { configureMbufs, m_free, m_get, M_WAITOK, mbufStatistics, MT_DATA } from '../../../mbuf/index.js';
import { established, RTO, stream } from '../../support/tcp/index.js';

/** Takes a share of the mbuf pool, as other connections would. Returns the function that gives it back. */
function occupy(share: number) {
  configureMbufs({ nmbufs: 1000 });
  const held = Array.from({ length: 1000 * share }, () => m_get(M_WAITOK, MT_DATA));
  const giveBack = () => held.splice(0).forEach((m) => m_free(m));
  onTestFinished(giveBack);
  return giveBack;
}

test('tiny segments do not pin the buffers that they came in', () => {
  const { peer, socket } = established();
  for (let count = 0; count < 500; count++) peer.send({ length: 1 });
  expect(mbufStatistics().pools.reduce((total, { inUse, size }) => total + inUse * size, 0)).toBeLessThan(4096);
  expect(socket.readAll()).toBe(stream(500));
});

test('when memory is tight, a socket with unread data closes its window until it reads', () => {
  const { peer, socket } = established();
  occupy(0.6);
  peer.send({ length: 1000 });
  peer.expect({ ack: 1001, window: 0 });
  peer.send({ length: 1000 });
  peer.expect({ ack: 1001, window: 0 });
  socket.readAll();
  peer.expect({ ack: 1001, window: 65_535 });
});

test('when memory is tight, a window opens no further than what would be taken', () => {
  const { peer, socket } = established({ windowScale: 7 });
  occupy(0.6);
  socket.resume();
  for (let count = 0; count < 200; count++) peer.send({ length: 1000 });
  peer.take();
  peer.send({ length: 1000 });
  peer.send({ length: 1000 });
  peer.expect({ ack: 202_001, window: 512 });
});

test('when memory is tight, nothing is queued out of order', () => {
  const { peer } = established();
  occupy(0.6);
  peer.send({ seq: 1001, length: 1000 });
  peer.expect({ ack: 1, sack: [] });
});

test('when memory is tight, a writer still gets through, a cluster at a time', () => {
  const { peer, socket } = established();
  occupy(0.6);
  socket.write(3 * 2048);
  for (let ack = 2049; ack <= 6145; ack += 2048) {
    peer.expectData(ack - 2048, ack);
    peer.send({ ack });
  }
});

test('when memory is exhausted, a waiting reader is still served', () => {
  const { peer, socket } = established();
  occupy(0.8);
  peer.send({ data: 'hello' });
  peer.expect({ ack: 1, window: 0 });
  socket.resume();
  peer.expect({ ack: 1, window: 65_535 });
  peer.send({ seq: 1, data: 'hello' });
  expect(socket.readAll()).toBe('hello');
});

test('when memory is exhausted, a writer waits until others give some back', () => {
  const { peer, socket } = established();
  const giveBack = occupy(0.8);
  socket.write(1000);
  peer.expectNothing(1010);
  giveBack();
  peer.expectAfter(10, { seq: 1, length: 1000 });
});

test('a segment that there was no mbuf for is repaired like a lost one', () => {
  const { host, peer, socket } = established();
  host.batch(() => {
    socket.write(1000);
    configureMbufs({ allocationFailureRate: 1 });
  });
  configureMbufs({ allocationFailureRate: 0 });
  peer.expectAfter(RTO, { seq: 1, data: stream(1000) });
  expect(host.counters.dropNoMemory).toBe(1);
});
