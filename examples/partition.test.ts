// An unmodified HTTP client meets a ten-minute partition, on virtual time: npx tsx --test examples/partition.test.ts
import assert from 'node:assert/strict';
import http from 'node:http';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Network } from 'tapstack/sim';

const MINUTE = 60_000;

// The code under test knows nothing of the simulator.
async function fetchWithRetries(url: string): Promise<{ body: string; tries: number; waitedMs: number }> {
  const start = Date.now();
  for (let tries = 1; ; tries++) {
    try {
      const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
      return { body: await response.text(), tries, waitedMs: Date.now() - start };
    } catch {
      await sleep(Math.min(1000 * 2 ** tries, MINUTE));
    }
  }
}

async function meetPartition(seed: number): ReturnType<typeof fetchWithRetries> {
  const network = new Network({ seed, timers: 'virtual' });
  const server = network.host('10.0.0.1/24');
  const client = network.host('10.0.0.2/24', { delayMs: 25, jitterMs: 10, loss: 0.05 });
  try {
    return await network.run(() => {
      server.use(() => http.createServer((_request, response) => response.end('hello')).listen(80));
      network.partition(client);
      setTimeout(() => network.heal(), 10 * MINUTE);
      return client.use(() => fetchWithRetries('http://10.0.0.1/'));
    });
  } finally {
    await network.close();
  }
}

await test('the client outlasts a partition of ten minutes', async (context) => {
  const { body, tries, waitedMs } = await meetPartition(7);
  context.diagnostic(`try ${tries} succeeded after ${waitedMs} virtual ms`);
  assert.equal(body, 'hello');
  assert.ok(waitedMs > 10 * MINUTE && waitedMs < 12 * MINUTE);
});

await test('one seed gives one run', async () => {
  assert.deepEqual(await meetPartition(7), await meetPartition(7));
  assert.notDeepEqual(await meetPartition(7), await meetPartition(8));
});
