// A stack in a worker thread, in a process of its own, which a fault here would end.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { run, TAPSTACK, temporaryFolder } from '../support/index.js';
import { addVethPair } from '../support/stacks.js';

const WORKER = `
  import { parentPort, workerData } from 'node:worker_threads';
  import { packet, Stack, tap } from '${new URL('../index.js', pathToFileURL(TAPSTACK))}';
  const stack = new Stack().on('error', ({ code }) => parentPort.postMessage(code));
  const driver = workerData === 'tap' ? tap({ hostAddress: '10.77.0.1/24' }) : packet({ name: 'eth0' });
  await stack.attach(driver, { address: '10.77.0.2/24' });
  stack.net.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(7, () => parentPort.postMessage('up'));
  parentPort.on('message', (how) => { if (how === 'exit') process.exit(); throw new Error(how); });`;

function withWorker(program: string) {
  const worker = join(temporaryFolder(), 'worker.mjs');
  writeFileSync(worker, WORKER);
  const input = `import { execSync } from 'node:child_process';
    import { once } from 'node:events';
    import { readdirSync } from 'node:fs';
    import { connect } from 'node:net';
    import { Worker } from 'node:worker_threads';
    async function start(driver) {
      const worker = new Worker('${worker}', { workerData: driver, execArgv: [] });
      await once(worker, 'message');
      return worker;
    }
    ${program}`;
  return run(process.execPath, ['--input-type=module'], { input });
}

test.each(['tap', 'packet'])('however a busy worker ends, the process goes on and %s is closed', async (driver) => {
  if (driver === 'packet') await addVethPair();
  const { stdout } = await withWorker(`const open = [];
    for (const how of ['terminate', 'throw', 'exit', 'terminate']) {
      const worker = (await start('${driver}')).on('error', () => {});
      execSync('ip neighbour flush all');
      const socket = connect(7, '10.77.0.2').on('error', () => {}).end(Buffer.alloc(32 << 20));
      await once(socket.resume(), 'data');
      if (how === 'terminate') worker.terminate();
      else worker.postMessage(how);
      await new Promise((resolve) => worker.on('exit', resolve));
      await once(socket.destroy(), 'close');
      open.push(readdirSync('/proc/self/fd').length);
    }
    console.log(new Set(open).size, execSync('ip -brief link; ss --packet').includes('tap0'));`);
  expect(stdout).toBe('1 false\n');
});

test('a worker hears that its TAP was deleted', async () => {
  const { stdout } = await withWorker(`const worker = await start('tap');
    execSync('ip link delete tap0');
    console.log(...(await once(worker, 'message')));
    await worker.terminate();`);
  expect(stdout).toBe('ENODEV\n');
});
