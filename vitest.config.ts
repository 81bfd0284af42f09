import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { namespacePool } from './test/integration/support/pool.js';

export default defineConfig(({ mode }) => ({
  test: {
    // The default leaves two cores one worker, which spends much of its time waiting for real peers.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/integration/**'],
          setupFiles: ['test/support/checked-pools.ts'],
          testTimeout: 60_000,
        },
      },
      {
        test: {
          name: 'integration',
          include: [`test/integration/**/*.${mode === 'guests' ? 'guest' : 'test'}.ts`],
          pool: namespacePool,
          globalSetup: ['test/integration/support/global-setup.ts'],
          setupFiles: ['test/integration/support/setup.ts'],
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
}));
