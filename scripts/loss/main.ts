// npm run bench:loss [-- ROUNDS [cubic|bbr]]: the time for 8 MiB over a lossy, narrow path, beside Linux's own.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { findUnshare } from '../../test/integration/support/unshare.js';

const [rounds = '7', ...only] = process.argv.slice(2);
if (!/^[1-9]\d{0,2}$/.test(rounds) || !['', 'cubic', 'bbr'].includes(only.join(' '))) {
  console.error('usage: npm run bench:loss [-- ROUNDS [cubic|bbr]], with from 1 to 999 rounds');
  process.exit(2);
}

const { flags, env } = findUnshare();
const compare = fileURLToPath(new URL('compare.ts', import.meta.url));
const { status } = spawnSync('unshare', [...flags, process.execPath, '--import', 'tsx', compare, rounds, ...only], {
  env: { ...process.env, ...env },
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
