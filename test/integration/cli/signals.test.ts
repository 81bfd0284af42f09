// No signal opens the daemon, and no output stalls it.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { findDaemons } from '../../../cli/control/places.js';
import { requireTool, run, sh, spawn, startDaemon, TAPSTACK, temporaryFolder, waitFor } from '../support/index.js';
import { ask, curl, linkNames, pingStack } from './support.js';

requireTool('script');

const env = { NODE: process.execPath, TAPSTACK };
const kernelListeners = async () => (await run('ss', ['-Hltn'])).stdout;
const untilServing = () => waitFor('the daemon', async () => (await findDaemons()).length > 0);

/** Each assignment is a line of about 150 bytes. */
const log = (lines: number) => ask('sysctl', Array(lines).fill({ name: 'net.inet.ip.ttl', value: '9' }));

describe('signals', () => {
  test('those of log rotation and of a terminal neither open, end nor suspend it', async () => {
    const daemon = await startDaemon();
    for (const signal of ['SIGUSR1', 'SIGUSR2', 'SIGTTOU', 'SIGTTIN', 'SIGPIPE', 'SIGWINCH'] as const) {
      daemon.child.kill(signal);
      expect(await curl('/health', '--max-time', '20')).toMatchObject({ status: 200 });
    }
    expect(await kernelListeners()).toBe('');
    expect(await daemon.stop()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('Debugger') });
  });

  test('an inspector that a signal opened while Node was starting is closed', async () => {
    const early = `import { url } from 'node:inspector'; process.kill(process.pid, 'SIGUSR1');
      while (!url()) await new Promise((resolve) => setTimeout(resolve, 1));`;
    const daemon = spawn(process.execPath, ['--import', `data:text/javascript,${early}`, TAPSTACK, 'up']);
    await daemon.waitForOutput(/ping 10/);
    expect(daemon.stderr).toContain('Debugger listening');
    expect(await kernelListeners()).toBe('');
  });

  test.for(['SIGQUIT', 'SIGALRM'] as const)('%s stops it cleanly', async (signal) => {
    const daemon = await startDaemon();
    const [{ path }] = await findDaemons();
    expect((await daemon.stop(signal)).code).toBe(0);
    expect(existsSync(path)).toBe(false);
  });
});

describe('output', () => {
  test('a terminal on hold stops neither traffic nor the exit', async () => {
    const terminal = spawn('script', ['-qec', 'echo pid $$; exec "$NODE" "$TAPSTACK" up', '/dev/null'], { env });
    const [, pid] = await terminal.waitForOutput(/pid (\d+).*ping 10/s);
    terminal.child.stdin.write('\x13');
    // More than the terminal could take, had the hold not begun yet.
    await log(3000);
    await pingStack();
    process.kill(Number(pid), 'SIGTERM');
    expect((await terminal.exited).code).toBe(0);
    expect(await linkNames()).not.toContain('tap0');
  });

  test('a full pipe does not keep it from exiting', async () => {
    const fifo = join(temporaryFolder(), 'log');
    await sh(`mkfifo ${fifo}`);
    const daemon = spawn('sh', ['-c', `exec "$NODE" "$TAPSTACK" up 2<>${fifo} >&2`], { env });
    await untilServing();
    await log(3000);
    await pingStack();
    expect(await daemon.stop()).toMatchObject({ code: 0 });
  });

  test('a log that is not read loses whole lines, and says how many', async () => {
    const daemon = await startDaemon();
    daemon.child.stderr.pause();
    for (let round = 0; round < 3; round++) await log(4000);
    daemon.child.stderr.resume();
    await daemon.waitForOutput(/lines were left out"}\n/);
    const lines = daemon.stderr.split('\n').flatMap((line) => (line === '' ? [] : JSON.parse(line)));
    expect(lines.filter(({ msg }) => msg === 'tunable set').length + lines.at(-1).lines).toBe(12_000);
  });
});
