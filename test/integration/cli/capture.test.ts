import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  requireTool,
  run,
  sh,
  spawn,
  spawnTapstack,
  startDaemon,
  TAPSTACK,
  temporaryFolder,
  waitFor,
} from '../support/index.js';
import { ask, dial, expectFailure, pingStack, readToEnd } from './support.js';

requireTool('script', 'tcpdump');

const tcpdump = async (input: Buffer, ...args: string[]) =>
  (await run('tcpdump', ['-nr', '-', ...args], { input })).stdout;

/** More than a capture holds for its reader. */
async function expectTrafficToFlow(): Promise<void> {
  const socket = await dial(7);
  expect((await readToEnd(socket.end(Buffer.alloc(12 << 20)))).length).toBe(12 << 20);
}

async function startCapture(...flags: string[]) {
  const capture = spawnTapstack(['capture', ...flags]);
  await capture.waitForOutput(/capturing/);
  return capture;
}

describe('--pcap', () => {
  test('holds every frame from the announcement on, with the time of day', async () => {
    const file = join(temporaryFolder(), 'trace.pcap');
    writeFileSync(file, Buffer.alloc(100_000, 0xff));
    const before = Date.now();
    const daemon = await startDaemon(['--pcap', file]);
    await pingStack();
    await daemon.stop();
    const text = await tcpdump(readFileSync(file), '-tt');
    expect(text).toMatch(/who-has 10.77.0.2 tell 10.77.0.2.*echo request.*echo reply/s);
    expect(parseFloat(text) * 1000).toBeGreaterThan(before - 1000);
    expect(parseFloat(text) * 1000).toBeLessThan(Date.now() + 1000);
  });

  test('begins anew in a file that log rotation has emptied', async () => {
    const file = join(temporaryFolder(), 'trace.pcap');
    const daemon = await startDaemon(['--pcap', file]);
    await waitFor('the announcement', () => statSync(file).size > 24);
    await sh(`truncate --size 0 ${file}`);
    await pingStack();
    await daemon.stop();
    expect(await tcpdump(readFileSync(file))).toMatch(/echo request.*echo reply/s);
  });

  test('follows the wall clock when that steps', async () => {
    const step =
      'const { now } = Date; process.on("SIGWINCH", () => { Date.now = () => now() + 3.6e6; console.error("stepped") })';
    const daemon = spawn(process.execPath, ['--import', `data:text/javascript,${step}`, TAPSTACK, 'up']);
    await daemon.waitForOutput(/ping 10/);
    daemon.child.kill('SIGWINCH');
    await daemon.waitForOutput(/stepped/);
    const capture = await startCapture('-c1');
    await pingStack();
    await capture.exited;
    expect(parseFloat(await tcpdump(capture.stdoutBytes, '-tt')) * 1000 - Date.now()).toBeGreaterThan(3.5e6);
  });

  test('refuses a link to a file, but not a descriptor of its own', async () => {
    const [file, link] = ['file', 'link'].map((name) => join(temporaryFolder(), name));
    writeFileSync(file, 'precious');
    symlinkSync(file, link);
    await expectFailure(['up', '--pcap', link], 1, /symbolic link/);
    expect(readFileSync(file, 'utf8')).toBe('precious');

    const up = [process.execPath, TAPSTACK, 'up', '--pcap', '/dev/fd/3'];
    const daemon = spawn('sh', ['-c', `exec "$@" 3>${file}`, 'sh', ...up]);
    await daemon.waitForOutput(/ping 10/);
    await daemon.stop();
    expect(await tcpdump(readFileSync(file))).toContain('who-has');
  });

  test.for(['-', '/dev/stdout'])(
    '%s is a clean capture on standard output: a pipe, a socket or a file',
    async (name) => {
      const cwd = temporaryFolder();
      for (const redirection of ['> >(cat)', '', '>file']) {
        const up = [process.execPath, TAPSTACK, 'up', '--pcap', name];
        const daemon = spawn('bash', ['--norc', '-c', `exec "$@" ${redirection}`, 'bash', ...up], { cwd });
        await daemon.waitForOutput(/ping 10/);
        await pingStack();
        expect((await daemon.stop()).code).toBe(0);
        const capture = redirection === '>file' ? readFileSync(join(cwd, 'file')) : daemon.stdoutBytes;
        expect(await tcpdump(capture)).toMatch(/echo request.*echo reply/s);
      }
      expect(readdirSync(cwd)).toEqual(['file']);
    },
  );

  test('the daemon outlives the reader of its standard output', async () => {
    const daemon = await startDaemon(['--pcap', '-']);
    daemon.child.stdout.destroy();
    await pingStack();
    await daemon.waitForOutput(/the capture has ended/);
    await pingStack();
    expect((await daemon.stop()).code).toBe(0);
  });

  test('a standard output that nobody reads holds up neither traffic nor the stop', async () => {
    const daemon = await startDaemon(['--test-services', '--pcap', '-']);
    daemon.child.stdout.pause();
    await expectTrafficToFlow();
    daemon.child.kill();
    expect(await once(daemon.child, 'exit')).toEqual([0, null]);
    daemon.child.stdout.resume();
  });

  test('refuses to share its place with the log, and a terminal', async () => {
    const options = { env: { NODE: process.execPath, TAPSTACK }, check: false, timeoutMs: 30_000 };
    const up = '"$NODE" "$TAPSTACK" up --pcap -';
    expect(await sh(`${up} 2>&1`, options)).toMatchObject({ code: 2, stdout: expect.stringMatching(/where the log/) });
    expect((await run('script', ['-qec', up, '/dev/null'], options)).stdout).toContain('not for a terminal');
  });

  test('a full device costs counted frames and few log lines, not traffic', async () => {
    const daemon = await startDaemon(['--test-services', '--pcap', '/dev/full']);
    await expectTrafficToFlow();
    await waitFor('every frame to be counted', async () => {
      const { daemon, ethernet } = await ask('statistics');
      return daemon.pcapUnwritten === ethernet.captured;
    });
    const { code, stderr } = await daemon.stop();
    expect(code).toBe(0);
    expect(stderr.match(/no space left/g).length).toBeLessThan(4);
  });

  test('a disk that fills keeps a readable file, which goes on when there is room', async () => {
    const folder = temporaryFolder();
    const script = `mount -t tmpfs -o size=64k none ${folder} && head -c 40000 /dev/zero >${folder}/filler && exec "$@"`;
    const up = [process.execPath, TAPSTACK, 'up', '--pcap', `${folder}/trace.pcap`];
    const daemon = spawn('unshare', ['--mount', 'sh', '-c', script, 'sh', ...up]);
    await daemon.waitForOutput(/ping 10/);
    await pingStack('-s30000');
    await daemon.waitForOutput(/no space left/);
    const inside = `/proc/${daemon.pid}/root${folder}`;
    await sh(`rm ${inside}/filler`);
    await waitFor('a later frame', async () => {
      await pingStack('-s111');
      return (await tcpdump(readFileSync(`${inside}/trace.pcap`))).includes('length 119');
    });
  });

  test('a FIFO that nobody reads holds up neither traffic nor the stop', async () => {
    const fifo = join(temporaryFolder(), 'fifo');
    await run('mkfifo', [fifo]);
    const daemon = await startDaemon(['--test-services', '--pcap', fifo]);
    await pingStack();
    expect((await run('tcpdump', ['-nr', fifo, '-c1', 'icmp'])).stdout).toContain('echo request');
    await expectTrafficToFlow();
    expect((await ask('statistics')).ethernet.captureLost).toBeGreaterThan(0);
    expect((await daemon.stop()).code).toBe(0);
  });
});

describe('capture', () => {
  test('writes to a file or its output, until Ctrl-C, a count, or the end of the daemon', async () => {
    const file = join(temporaryFolder(), 'trace.pcap');
    const daemon = await startDaemon();
    const [toFile, counted, toEnd] = await Promise.all([startCapture('-w', file), startCapture('-c3'), startCapture()]);
    await pingStack('-s4000');
    expect(await toFile.stop('SIGINT')).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/\d+ frames captured, 0 lost/),
    });
    expect(await tcpdump(readFileSync(file))).toMatch(/echo request.*echo reply/s);
    expect((await counted.exited).code).toBe(0);
    expect((await tcpdump(counted.stdoutBytes)).trim().split('\n')).toHaveLength(3);

    const { size } = statSync(file);
    await expectFailure(['capture', '-w', file, '-i', 'eth9'], 1, /lo0, tap0/);
    expect(statSync(file).size).toBe(size);
    await expectFailure(['capture', '-w', '/dev/full'], 1, /no space left/);
    await daemon.stop();
    expect((await toEnd.exited).code).toBe(0);
    expect(await tcpdump(toEnd.stdoutBytes)).toContain('echo reply');
  });

  test("reports its own losses, not another's", async () => {
    await startDaemon(['--test-services']);
    const [slow, quiet] = await Promise.all([startCapture(), startCapture('-i', 'lo0')]);
    slow.child.stdout.pause();
    await expectTrafficToFlow();
    slow.child.stdout.resume();
    expect((await ask('statistics')).ethernet.captureLost).toBeGreaterThan(0);
    expect((await quiet.stop('SIGINT')).stderr).toContain(', 0 lost');
  });

  test('a slow reader loses counted frames, and one that has gone costs nothing', async () => {
    await startDaemon(['--test-services']);
    const [slow, doomed] = await Promise.all([startCapture(), startCapture()]);
    for (const { child } of [slow, doomed]) child.stdout.pause();
    await expectTrafficToFlow();
    doomed.child.kill('SIGKILL');
    for (const { child } of [slow, doomed]) child.stdout.resume();
    const { stderr } = await slow.stop('SIGINT');
    const [, captured, lost] = /(\d+) frames captured, (\d+) lost/.exec(stderr).map(Number);
    expect(lost).toBeGreaterThan(0);
    expect((await tcpdump(slow.stdoutBytes, '-q')).trim().split('\n')).toHaveLength(captured);

    await doomed.exited;
    const before = (await ask('statistics')).ethernet;
    await pingStack();
    expect((await ask('statistics')).ethernet).toMatchObject({
      captured: before.captured,
      captureLost: before.captureLost,
    });
  });
});
