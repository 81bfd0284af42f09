import { beforeEach, expect, test, vi } from 'vitest';
import type { HostOptions } from '../../../drivers/sim/index.js';
import { configureMbufs } from '../../../mbuf/index.js';
import { Flow, jainIndex } from '../../../scripts/figures/flow.js';
import { createNetwork } from './support.js';

vi.setConfig({ testTimeout: 180_000 });

// Poisoning every cluster of these bulk flows would take most of their time. The pools must still end empty.
beforeEach(() => configureMbufs({ checking: false }));

const ROUND_TRIP_MS = 60;

/** The receiver's link is the bottleneck. `queue` is in bandwidth-delay products. */
function bottleneck({
  seed = 1,
  mbits = 10,
  queue = 1,
  sysctl = {},
  ...options
}: HostOptions & Record<string, unknown>) {
  const network = createNetwork({ seed });
  const link = {
    bitsPerSecond: mbits * 1e6,
    delayMs: ROUND_TRIP_MS / 2,
    queueBytes: queue * mbits * 125 * ROUND_TRIP_MS,
  };
  const receiver = network.host('10.0.0.1/24', { offload: true, ...link, ...options });
  const senders = [2, 3].map((host) =>
    network.host(`10.0.0.${host}/24`, { offload: true, sysctl: { 'net.inet.tcp.cc.algorithm': 'bbr', ...sysctl } }),
  );
  const start = (index = 0) => new Flow(network, senders[index], receiver);
  /** Of each flow, over the next `ms`. */
  const megabits = async (ms: number, ...flows: Flow[]) => {
    const before = flows.map((flow) => flow.received);
    await network.sleep(ms);
    return flows.map((flow, index) => (flow.received - before[index]) / ms / 125);
  };
  return { network, receiver, sender: senders[0], start, megabits };
}

// With these seeds, an early loss stalls the flow at the receiver's first window.
test.each([3, 13])('one loss in a hundred leaves most of 100 Mbit/s, from the start (seed %i)', async (seed) => {
  const { network, start, megabits } = bottleneck({ seed, mbits: 100, loss: 0.01 });
  await network.run(async () => {
    const flow = start();
    expect((await megabits(2000, flow))[0]).toBeGreaterThan(45);
    expect((await megabits(1000, flow))[0]).toBeGreaterThan(80);
  });
});

test.each([
  { seed: 1, queue: 1 },
  { seed: 3, queue: 1, loss: 0.01 },
  { seed: 4, queue: 8 },
])('a flow that starts ten seconds after another gets its share (%j)', async (options) => {
  const { network, start, megabits } = bottleneck({ mbits: 20, ...options });
  const shares = await network.run(async () => {
    const first = start();
    await network.sleep(10_000);
    return megabits(10_000, first, start(1));
  });
  expect(jainIndex(shares)).toBeGreaterThanOrEqual(0.9);
  expect(shares[0] + shares[1]).toBeGreaterThan(17);
});

test.each([
  { algorithm: 'bbr', least: 1, most: 1.25 },
  { algorithm: 'cubic', least: 3, most: 6 },
])('in a deep queue, $algorithm has $least to $most times the round trip', async ({ algorithm, least, most }) => {
  const sysctl = { 'net.inet.tcp.cc.algorithm': algorithm };
  const { network, sender, start, megabits } = bottleneck({ queue: 4, sysctl });
  await network.run(async () => {
    const flow = start();
    await network.sleep(6000);
    expect((await megabits(3000, flow))[0]).toBeGreaterThan(9.3);
    expect(sender.sockets()[0].tcp.rttMs / ROUND_TRIP_MS).toSatisfy((ratio) => ratio >= least && ratio < most);
  });
});

test('empties the path for a moment every ten seconds, and then goes on as before', async () => {
  const { network, start } = bottleneck({ mbits: 5 });
  const windows = await network.run(async () => {
    const flow = start();
    await network.sleep(2000);
    const samples = [];
    for (; network.now < 15_000; await network.sleep(10))
      samples.push({ at: network.now, cwnd: flow.congestionWindow });
    return samples;
  });
  const dip = windows.filter(({ cwnd }) => cwnd === 4 * 1448).map(({ at }) => at);
  expect(dip[0]).toBeGreaterThan(10_000);
  expect(dip.at(-1) - dip[0]).toSatisfy((ms) => ms >= 200 && ms < 400);
  expect(windows.find(({ at }) => at > dip.at(-1)).cwnd).toBeGreaterThan(60_000);
});

test.each([
  { change: { bitsPerSecond: 20e6 }, afterMs: 4000, expected: 18 },
  { change: { bitsPerSecond: 2e6 }, afterMs: 4000, expected: 1.7 },
  { change: { delayMs: 120 }, afterMs: 14_000, expected: 9 },
])('follows a path that changes to $change', async ({ change, afterMs, expected }) => {
  const { network, receiver, start, megabits } = bottleneck({ queue: 2 });
  await network.run(async () => {
    const flow = start();
    await network.sleep(2000);
    network.setLink(receiver, change);
    await network.sleep(afterMs);
    const { overflowed } = network.linkStatistics(receiver).toHost;
    expect((await megabits(2000, flow))[0]).toBeGreaterThan(expected);
    expect(network.linkStatistics(receiver).toHost.overflowed).toBe(overflowed);
  });
});

test('is back at its rate soon after an outage', async () => {
  const { network, receiver, sender, start, megabits } = bottleneck({});
  await network.run(async () => {
    const flow = start();
    await network.sleep(2000);
    network.setLink(receiver, { loss: 1 });
    await network.sleep(1000);
    network.setLink(receiver, { loss: 0 });
    await network.sleep(2000);
    expect(sender.statistics().tcp.retransmitTimeouts).toBeGreaterThan(0);
    expect((await megabits(1000, flow))[0]).toBeGreaterThan(9);
  });
});

test.each([
  ['ACKs come in bunches', { jitterMs: 60 }],
  ['the peer has no SACK', { sysctl: { 'net.inet.tcp.sack.enable': 0 }, queue: 4 }],
])('fills the link though %s', async (_, options) => {
  const { network, start, megabits } = bottleneck(options);
  await network.run(async () => {
    const flow = start();
    await network.sleep(4000);
    expect((await megabits(3000, flow))[0]).toBeGreaterThan(7.5);
  });
});

test('its cycles differ in length, so that two flows do not try for more in step', async () => {
  const { network, start } = bottleneck({ mbits: 5 });
  const cycles = await network.run(async () => {
    const flow = start();
    await network.sleep(2000);
    const { congestion } = flow.socket._handle.tcb;
    const starts = [];
    for (let wasProbing = true; network.now < 9000; await network.sleep(10)) {
      if (congestion.step === 0 && !wasProbing) starts.push(network.now);
      wasProbing = congestion.step === 0;
    }
    return starts.slice(1).map((time, index) => time - starts[index]);
  });
  expect(Math.max(...cycles) - Math.min(...cycles)).toBeGreaterThan(1.5 * ROUND_TRIP_MS);
});
