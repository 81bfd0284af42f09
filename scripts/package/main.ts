// npm run test:package: installs the package as a user would, from `npm pack` and from a git URL (so, as last
// committed), with no compiler on PATH. Installing needs the registry; what is installed runs in a network namespace.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { reachableClasses } from './public-types.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** All that is on PATH: what npm and git's own scripts need, and what the checks use. */
const TOOLS = 'npm git sh env basename dirname grep sed uname ip curl unshare nsenter sleep seq'.split(' ');
const PUBLIC_CLASSES = ['ExternalStorage', 'Gateway', 'Mbuf', 'Network', 'PacketHeader', 'Region', 'Stack'];

const DAEMON_ANSWERS = `
  node_modules/.bin/tapstack up >&2 & daemon=$!
  for try in $(seq 300); do curl -sf --noproxy '*' --max-time 1 http://10.77.0.2/health && break; sleep 0.1; done
  kill $daemon; wait $daemon`;

const scratch = mkdtempSync(join(tmpdir(), 'tapstack-package-'));
const tools = join(scratch, 'bin');

function run(cwd: string, command: string, ...args: string[]): string {
  const env = { ...process.env, PATH: tools, npm_config_loglevel: 'error' };
  return execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: 'pipe', timeout: 600_000 });
}

function runInNamespace(cwd: string, script: string): string {
  const asRoot = process.getuid?.() === 0 ? [] : ['--user', '--map-root-user'];
  return run(cwd, 'unshare', ...asRoot, '--net', 'sh', '-ec', `ip link set lo up; ${script}`);
}

function linkTools(): void {
  mkdirSync(tools);
  symlinkSync(process.execPath, join(tools, 'node'));
  for (const tool of TOOLS) {
    const path = execFileSync('sh', ['-c', `PATH=$PATH:/usr/sbin:/sbin; command -v ${tool}`], { encoding: 'utf8' });
    symlinkSync(path.trim(), join(tools, tool));
  }
}

function check(name: string, source: string): void {
  const folder = mkdtempSync(join(scratch, 'user-'));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source);
  const installed = join(folder, 'node_modules/tapstack');
  assert.deepEqual(reachableClasses(join(installed, 'dist')), PUBLIC_CLASSES);

  copyFileSync(join(ROOT, 'scripts/package/consumer.ts'), join(folder, 'consumer.ts'));
  const compiler = join(ROOT, 'node_modules/typescript/bin/tsc');
  run(folder, 'node', compiler, '--strict', '--module', 'nodenext', '--skipLibCheck', 'false', 'consumer.ts');
  runInNamespace(folder, 'node consumer.js');
  assert.equal(runInNamespace(folder, DAEMON_ANSWERS), 'ok\n');
  assert.match(
    runInNamespace(folder, 'node_modules/.bin/tapstack run --offline -- ip -brief address'),
    /^tap0 .* 10\.0\.2\.100/m,
  );
  assert.throws(() => run(folder, 'node', '-e', 'import("tapstack/dist/stack/stack.js")'), /PATH_NOT_EXPORTED/);
  console.log(`From ${name}: the types resolve, and the daemon, the gateway and the four entry points work`);
}

try {
  linkTools();
  const packed = mkdtempSync(join(scratch, 'pack-'));
  run(ROOT, 'npm', 'pack', '--pack-destination', packed);
  check('npm pack', join(packed, ...readdirSync(packed)));
  check('a git URL', `git+${pathToFileURL(ROOT).href}`);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
