import { expect, test } from 'vitest';
import { Host, Peer, SYN } from '../../support/tcp/index.js';

const SYSCTL = { 'net.inet.tcp.initcwnd_segments': 1000, 'net.inet.tcp.sendspace': 1_000_000 };

function connections(count, tso = false) {
  const host = new Host({ sysctl: SYSCTL, tso });
  const listener = host.listen();
  const ends = Array.from({ length: count }, (_, index) => {
    const peer = new Peer(host, { port: 5000 + index });
    peer.send({ flags: SYN, mss: 1000, windowScale: 4 });
    peer.expect({ flags: SYN });
    peer.send({ ack: 1 });
    return { peer, socket: host.accept(listener) };
  });
  const turn = () => host.layers.core.scheduler.runBatch(() => {});
  const sent = () => ends.map(({ socket }) => socket.tcb.flightSize);
  return { host, ends, turn, sent };
}

test("connections share a turn's packets, and are served in order", () => {
  const { host, ends, turn, sent } = connections(4);
  host.batch(() => {
    for (const { socket } of ends) socket.write(400_000);
    turn();
    expect(sent()).toEqual([65_000, 0, 0, 0]);
    turn();
    expect(sent()).toEqual([130_000, 0, 0, 0]);
    for (let count = 0; count < 3; count++) turn();
    expect(sent()).toEqual([130_000, 65_000, 65_000, 65_000]);
  });
  for (const { peer } of ends) peer.expectData(1, 400_001);
});

test('a short message does not wait behind bulk data', () => {
  const { host, ends, turn, sent } = connections(2);
  host.batch(() => {
    ends[0].socket.write(400_000);
    ends[1].socket.write(100);
    turn();
    expect(sent()).toEqual([65_000, 100]);
  });
});

test('waiting for a turn is not taken for a closed window', () => {
  const { host, ends, turn } = connections(2);
  host.batch(() => {
    for (const { socket } of ends) socket.write(400_000);
    turn();
    expect(ends[1].socket.tcb.retransmitTimer.running).toBe(false);
  });
});

test.each([
  { inflow: 1, bursts: [4, 8] },
  { inflow: 6, bursts: [6, 12] },
  { inflow: 6, bursts: [6, 12], length: 500 },
])('while bulk data comes in, turns send as many packets as they take, and a few at least (%j)', (scene) => {
  const { host, ends, turn, sent } = connections(2, true);
  host.batch(() => {
    ends[0].socket.write(1_000_000);
    for (const bursts of scene.bursts) {
      for (let count = 0; count < scene.inflow; count++) ends[1].peer.send({ length: scene.length ?? 1000 });
      turn();
      expect(sent()[0]).toBe(bursts * 65_000);
    }
  });
});

test('turns are whole again soon after the last bulk data', () => {
  const { host, ends, turn, sent } = connections(2, true);
  ends[1].peer.send({ length: 1000 });
  host.wait(10);
  host.batch(() => {
    ends[0].socket.write(800_000);
    turn();
    expect(sent()[0]).toBe(800_000);
  });
});
