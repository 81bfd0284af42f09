import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { requireTool, type Result, run, spawn, waitFor } from '../support/index.js';
import { MIB, startTgt, TARGET } from './tgt.js';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const EXAMPLE = ['--import', 'tsx', 'examples/iscsi/main.ts'];

const start = (...args: string[]) => spawn(process.execPath, [...EXAMPLE, ...args], { cwd: ROOT });
const iscsi = (...args: string[]) => start(...args).exited;

function randomFile(folder: string, size: number) {
  const [path, bytes] = [join(folder, 'source'), randomBytes(size)];
  writeFileSync(path, bytes);
  return { path, bytes };
}

function expectFailure({ code, stdout, stderr }: Result, message: RegExp) {
  expect(stderr).toMatch(message);
  expect(stderr).toMatch(/^iscsi: .*\n$/);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
}

describe('16 MiB are written, compared with the backing file, and read back', () => {
  test.for([
    { name: "with tgt's defaults", keys: {} },
    {
      name: 'by R2T only, in small bursts of PDUs of an odd size',
      keys: { ImmediateData: 'No', InitialR2T: 'Yes', MaxRecvDataSegmentLength: 3001, MaxBurstLength: 20_480 },
    },
    {
      name: 'with immediate and unsolicited data, to LUN 300 with blocks of 4096 bytes',
      keys: { ImmediateData: 'Yes', InitialR2T: 'No', MaxRecvDataSegmentLength: 16_384, FirstBurstLength: 40_960 },
      disk: { lun: 300, blockSize: 4096 },
    },
    {
      name: 'with unsolicited data only, large PDUs and a queue of one',
      keys: { ImmediateData: 'No', InitialR2T: 'No', MaxRecvDataSegmentLength: 262_144, MaxQueueCmd: 1 },
    },
  ])('$name', async ({ keys, disk }) => {
    const tgt = await startTgt();
    await tgt.setKeys(keys);
    const { url, backingFile } = await tgt.addDisk(16 * MIB, disk);
    const source = randomFile(tgt.folder, 16 * MIB);
    const copy = join(tgt.folder, 'copy');

    const written = await iscsi(url, 'write', source.path);
    expect(written).toMatchObject({ stderr: '', code: 0, stdout: expect.stringMatching(/^Wrote 16.0 MiB at/) });
    expect(readFileSync(backingFile).equals(source.bytes)).toBe(true);
    const read = await iscsi(url, 'read', copy);
    expect(read).toMatchObject({ stderr: '', code: 0, stdout: expect.stringMatching(/^Read 16.0 MiB at/) });
    expect(readFileSync(copy).equals(source.bytes)).toBe(true);
    expect(await tgt.sessions()).toBe('');
  });
});

test('a URL may have an IPv6 address', async () => {
  const tgt = await startTgt();
  await tgt.admin('--mode portal --op new --param portal=[::]:3261');
  const { backingFile } = await tgt.addDisk(MIB);
  const source = randomFile(tgt.folder, MIB);
  expect(await iscsi(`iscsi://[fd77::1]:3261/${TARGET}/1`, 'write', source.path)).toMatchObject({
    stderr: '',
    code: 0,
  });
  expect(readFileSync(backingFile).equals(source.bytes)).toBe(true);
});

test('info shows the disk and what was negotiated', async () => {
  const tgt = await startTgt();
  await tgt.setKeys({ InitialR2T: 'No', MaxRecvDataSegmentLength: 4096, MaxBurstLength: 32_768 });
  const { url } = await tgt.addDisk(3 * 1024 * 1024 * MIB);
  const { code, stdout } = await iscsi(url, 'info');
  expect(
    Object.fromEntries(
      stdout
        .trim()
        .split('\n')
        .map((line) => line.split(/ {2,}/)),
    ),
  ).toEqual({
    Model: 'IET VIRTUAL-DISK 0001',
    Size: '3.0 TiB (6442450944 blocks of 512 bytes)',
    'NOP round trip': expect.stringMatching(/^[\d.]+ ms$/),
    MaxRecvDataSegmentLength: '4096',
    MaxBurstLength: '32768',
    FirstBurstLength: '32768',
    InitialR2T: 'No',
    ImmediateData: 'Yes',
  });
  expect(code).toBe(0);
});

test('under npm on a terminal, it finds a file by its relative name, shows progress and spares the rest', async () => {
  requireTool('script');
  const tgt = await startTgt();
  const { url, backingFile } = await tgt.addDisk(2 * MIB);
  const { bytes } = randomFile(tgt.folder, MIB + 512);
  const command = `npm --prefix '${ROOT}' run --silent example:iscsi -- ${url} write source`;
  const { stdout } = await run('script', ['--quiet', '--return', '--command', command, '/dev/null'], {
    cwd: tgt.folder,
  });
  expect(stdout).toMatch(/\r\[\.{20}\] 0% of 1.0 MiB.*\r\[#{20}\] 100% of 1.0 MiB.*\r.\[KWrote 1.0 MiB/s);
  expect(readFileSync(backingFile).equals(Buffer.concat([bytes], 2 * MIB))).toBe(true);
});

describe('one clear line and exit code 1', () => {
  test('for a refused login', async () => {
    const tgt = await startTgt();
    const { url } = await tgt.addDisk(MIB);
    expectFailure(await iscsi(url.replace(TARGET, `${TARGET}x`), 'info'), /login refused: there is no such target/);
    await tgt.admin('--mode account --op new --user user --password test-only-secret');
    await tgt.admin('--mode account --op bind --tid 1 --user user');
    expectFailure(await iscsi(url, 'info'), /login refused: the target wants authentication/);
  });

  test('for a LUN that is unknown or no disk, before the file is touched', async () => {
    const tgt = await startTgt();
    const { url } = await tgt.addDisk(MIB);
    const copy = join(tgt.folder, 'copy');
    expectFailure(await iscsi(url.replace(/1$/, '7'), 'read', copy), /the target has no LUN 7/);
    expectFailure(await iscsi(url.replace(/1$/, '0'), 'read', copy), /LUN 0 is not a disk/);
    expect(existsSync(copy)).toBe(false);
  });

  test('for a check condition', async () => {
    const tgt = await startTgt();
    const { url, backingFile } = await tgt.addDisk(4 * MIB);
    await tgt.admin('--mode logicalunit --op update --tid 1 --lun 1 --params readonly=1');
    expectFailure(
      await iscsi(url, 'write', randomFile(tgt.folder, 4 * MIB).path),
      /WRITE at block \d+ failed: check condition: data protect, write protected/,
    );
    truncateSync(backingFile, MIB);
    expectFailure(
      await iscsi(url, 'read', join(tgt.folder, 'copy')),
      /READ at block \d+ failed: check condition: medium error.*copy is incomplete/,
    );
  });

  test('for a file that does not fit the disk, of which nothing is written', async () => {
    const tgt = await startTgt();
    const { url, backingFile } = await tgt.addDisk(MIB);
    expectFailure(await iscsi(url, 'write', randomFile(tgt.folder, MIB + 512).path), /is larger than the disk/);
    expectFailure(await iscsi(url, 'write', randomFile(tgt.folder, 1000).path), /no whole number of 512-byte blocks/);
    expect(readFileSync(backingFile).equals(Buffer.alloc(MIB))).toBe(true);
  });

  test.for([
    { name: 'a lost connection', victim: 'target', signal: 'SIGKILL', message: /connection lost.*partly written/ },
    { name: 'an interruption', victim: 'initiator', signal: 'SIGINT', message: /stopped by SIGINT.*partly written/ },
  ] as const)('for $name in the middle of a write', async ({ victim, signal, message }) => {
    const tgt = await startTgt();
    // Neither side stores anything, and the write is far too long to finish.
    const { url } = await tgt.addDisk(1024 * 1024 * MIB, { store: 'null' });
    const initiator = start(url, 'write', tgt.emptyFile('source', 1024 * 1024 * MIB));
    const bytesSent = () => Number(/tap0: *(\d+)/.exec(readFileSync('/proc/net/dev', 'utf8'))?.[1]);
    await waitFor('data to flow', () => bytesSent() > 4 * MIB);
    await (victim === 'target' ? tgt.daemon : initiator).stop(signal);
    expectFailure(await initiator.exited, message);
  });

  test('when nothing listens', async () => {
    expectFailure(await iscsi(`iscsi://10.77.0.1/${TARGET}/1`, 'info'), /cannot connect to 10.77.0.1:3260.*REFUSED/);
  });
});

test('localhost is explained', async () => {
  const { code, stderr } = await iscsi(`iscsi://localhost/${TARGET}/1`, 'info');
  expect(stderr).toContain('this machine is 10.77.0.1');
  expect(code).toBe(1);
});
