import { expect, test } from 'vitest';
import { baseRto } from '../../../stack/tcp/recovery/rtt.js';
import { setNoDelay } from '../../../stack/tcp/user.js';
import { established, listening, RTO, RTT, sending, SYN } from '../../support/tcp/index.js';

/** One segment is acknowledged after `rtt`. */
function exchange({ host, peer, socket }, rtt: number): void {
  socket.write(100);
  const { seq } = peer.expect({ length: 100 });
  host.wait(rtt);
  peer.take();
  peer.send({ ack: seq + 100 });
}

test('an echo of 0 ms counts as 1', () => {
  const { peer, socket } = sending(1000, { timestamps: true, sack: false });
  const { tsVal } = peer.expectAfter(RTO - RTT, { seq: 1 });
  peer.send({ ack: 1001, tsEcr: tsVal });
  expect(socket.tcb.rtt.min).toBe(1);
});

test("so does one that times a cookie's handshake", () => {
  const sysctl = { 'net.inet.tcp.syncache.cachelimit': 0 };
  const { host, listener, peer } = listening({ sysctl, peer: { timestamps: true } });
  peer.send({ flags: SYN });
  peer.expect({ flags: SYN });
  peer.send({ ack: 1 });
  expect(host.accept(listener).tcb.rtt).toMatchObject({ min: 1, srtt: 1 });
});

test('so does a round trip in which the clock has not moved', () => {
  const scene = established();
  exchange(scene, 0);
  expect(scene.socket.tcb.rtt.min).toBe(1);
});

test('the minimum lasts for minutes, and no more than five', () => {
  const scene = established();
  const minimumAfter = (seconds: number) => {
    for (let second = 0; second < seconds; second += 10) {
      scene.host.wait(10_000 - RTT);
      exchange(scene, RTT);
    }
    return scene.socket.tcb.rtt.min;
  };
  exchange(scene, 5);
  expect([minimumAfter(150), minimumAfter(150)]).toEqual([5, RTT]);
});

test.each([
  { size: 1000, spreadMs: 0 },
  { size: 1000, spreadMs: 2 },
  { size: 10, spreadMs: 2 },
])('40 ACKs of one round trip do not wipe out the history of the time-out (%j)', ({ size, spreadMs }) => {
  const sysctl = { 'net.inet.tcp.initcwnd_segments': 40 };
  const { host, peer, socket } = established({ sack: false, sysctl });
  Object.assign(socket.tcb.rtt, { srtt: 300, rttvar: 350 });
  socket.call(setNoDelay, true);
  for (let count = 0; count < 40; count++) {
    socket.write(size);
    host.wait(spreadMs);
  }
  host.wait(RTT - 40 * spreadMs);
  for (const { seq, length } of peer.take()) {
    peer.send({ ack: seq + length });
    host.wait(spreadMs);
  }
  // From 1,700, one sample of RFC 6298 gives 1,525, and a second 1,365.
  expect(baseRto(socket.tcb)).toBeGreaterThan(1365);
  expect(baseRto(socket.tcb)).toBeLessThanOrEqual(1525);
});
