// Whole transfers between two stacks on the simulator.
import { beforeEach, expect, test, vi } from 'vitest';
import { configureMbufs } from '../../../mbuf/index.js';
import { Flow } from '../../../scripts/figures/flow.js';
import { createNetwork } from '../../drivers/sim/support.js';

vi.setConfig({ testTimeout: 180_000 });
beforeEach(() => configureMbufs({ checking: false }));

test('on a path of 0.2 ms that reorders, little more is sent again than was lost', async () => {
  const network = createNetwork();
  const sender = network.host('10.0.0.1/24');
  const receiver = network.host('10.0.0.2/24', { delayMs: 0.1, reorder: 0.01, reorderMs: 0.05, loss: 0.0002 });
  await network.run(() => new Flow(network, sender, receiver, 40e6).finished);
  const { lost } = network.linkStatistics(receiver).toHost;
  expect(lost).toBeGreaterThan(0);
  expect(sender.statistics().tcp.retransmits).toBeLessThan(lost + 20);
});
