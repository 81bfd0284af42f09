import { defineConfig } from 'vitest/config';
import { namespacePool } from './test/integration/support/pool.js';

export default defineConfig(({ mode }) => ({
  test: {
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
