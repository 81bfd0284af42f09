import { describe, expect, test } from 'vitest';
import { ECE, established, OFFLOADS, Peer, RTO, RTT, sending, SYN } from '../../support/tcp/index.js';

const TOO_BIG = { type: 3, code: 4 };

describe.each(OFFLOADS)('with TSO $tso', ({ tso }) => {
  test('resends at once in smaller segments, with a window of as many', () => {
    const { peer, socket, segments } = sending(4000, { tso });
    expect(segments[0].dontFragment).toBe(true);
    peer.sendIcmp(segments[0], { ...TOO_BIG, mtu: 840 });
    expect(Math.max(...peer.expectData(1, 4001).map(({ length }) => length))).toBe(800);
    peer.sendIcmp(segments[1], { ...TOO_BIG, mtu: 840 });
    peer.expectNothing();
    expect(socket.tcb.cwnd).toBe(10 * 800);
  });

  test.each([1, 10])('resends no more segments at once than were in flight, and no runt, after %i writes', (writes) => {
    const { peer, socket } = established({ tso, mss: 1460 });
    for (let count = 0; count < writes; count++) socket.write(14_600 / writes);
    peer.sendIcmp(peer.take()[0], { ...TOO_BIG, mtu: 1200 });
    expect(peer.expectData(1, 11_601).map(({ length }) => length)).toEqual(Array(10).fill(1160));
    peer.send({ ack: 11_601 });
    expect(peer.expectData(11_601, 14_601).map(({ length }) => length)).toEqual([1160, 1160, 680]);
  });

  test('finds its way through a black hole, and later tries full segments again', () => {
    const { host, peer, socket } = established({ tso, mss: 1460, sack: false });
    socket.write(1460);
    for (const [wait, length] of [
      [0, 1460],
      [RTO, 1460],
      [600, 1200],
      [1200, 1200],
      [2400, 512],
    ]) {
      peer.expectAfter(wait, { seq: 1, length });
    }
    peer.send({ ack: 513 });
    peer.expectData(513, 1461);
    peer.send({ ack: 1461 });
    socket.write(100);
    host.wait(RTT);
    peer.send({ ack: 1561 });
    peer.take();
    host.wait(10_000);
    socket.write(1460);
    peer.expect({ length: 1460 });
  });
});

test('goes no lower than 552 bytes, and lets routers fragment from there', () => {
  const { peer, segments } = sending(1000);
  peer.sendIcmp(segments[0], { ...TOO_BIG, mtu: 68 });
  peer.expect({ length: 512, dontFragment: false });
});

test('no ICMP error raises the segment size', () => {
  const { peer, socket, segments } = sending(1000);
  peer.sendIcmp(segments[0], { ...TOO_BIG, mtu: 840 });
  peer.sendIcmp(segments[0], { ...TOO_BIG, mtu: 1000 });
  expect(socket.tcb.mss).toBe(800);
});

test('tries the full size again after ten minutes', () => {
  const { host, peer, socket, segments } = sending(1000);
  peer.sendIcmp(segments[0], { ...TOO_BIG, mtu: 840 });
  peer.expectData(1, 1001);
  peer.send({ ack: 1001 });
  host.wait(600_000);
  socket.write(1000);
  peer.expect({ length: 1000 });
});

test('a smaller path does not cancel a reduction that is under way', () => {
  const { peer, socket, segments } = sending(10_000, { ecn: true });
  peer.send({ ack: 1001, flags: ECE });
  peer.sendIcmp(segments[1], { ...TOO_BIG, mtu: 840 });
  expect(socket.tcb.cwnd).toBe(7 * 800);
});

test('a path that another connection found to be smaller scales the window too', () => {
  const { host, listener, peer, segments } = sending(1000);
  const other = new Peer(host, { port: 5001 });
  other.send({ flags: SYN, mss: 1000 });
  other.expect({ flags: SYN });
  other.send({ ack: 1 });
  const socket = host.accept(listener);
  peer.sendIcmp(segments[0], { ...TOO_BIG, mtu: 840 });
  socket.write(20_000);
  other.expectData(1, 1 + 10 * 800);
});

test('an undo restores as many segments as there were, not as many bytes', () => {
  const { peer, socket, segments } = sending(10_000, { timestamps: true, sack: false });
  peer.expectAfter(RTO - RTT, { seq: 1 });
  peer.sendIcmp(segments[1], { ...TOO_BIG, mtu: 852 });
  peer.send({ ack: 2, tsEcr: RTT });
  expect(socket.tcb.phase).toBe('open');
  expect(socket.tcb.cwnd).toBe(10 * 800 + 1);
});
