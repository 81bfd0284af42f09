import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { operation, scripted, Scsi } from './target.js';
import { Flag, NO_TAG, Opcode, Pdu } from '../../../examples/iscsi/pdu.js';
import { mbufStatistics } from '../../../mbuf/index.js';

const block = () => Buffer.alloc(512);

describe('a write is cut up as negotiated', () => {
  test.for([
    ['No', 'Yes', 'command 0 F, r2t#0 1024, r2t#1 1024 F, r2t#0 1024, r2t#1 1024 F'],
    ['Yes', 'Yes', 'command 1024 F, r2t#0 1024, r2t#1 1024 F, r2t#0 1024 F'],
    ['No', 'No', 'command 0, unasked#0 1024, unasked#1 512 F, r2t#0 1024, r2t#1 1024 F, r2t#0 512 F'],
    ['Yes', 'No', 'command 1024, unasked#0 512 F, r2t#0 1024, r2t#1 1024 F, r2t#0 512 F'],
  ])('ImmediateData=%s, InitialR2T=%s', async ([ImmediateData, InitialR2T, expected]) => {
    const { target, withDisk } = scripted();
    const lengths = { MaxRecvDataSegmentLength: 1027, FirstBurstLength: 1536, MaxBurstLength: 2048 };
    target.keys = { ImmediateData, InitialR2T, ...lengths };
    const data = randomBytes(4096);
    await withDisk((disk) => disk.write(data, 512));
    const pdus = target.received.filter((pdu) => operation(pdu) === Scsi.write || pdu.opcode === Opcode.dataOut);
    const kind = (pdu) => `${pdu.get('transferTag') === NO_TAG ? 'unasked' : 'r2t'}#${pdu.get('dataSN')}`;
    const line = (pdu, index) =>
      `${index ? kind(pdu) : 'command'} ${pdu.data.length}${pdu.has(Flag.final) ? ' F' : ''}`;
    expect(pdus.map(line).join(', ')).toBe(expected);
    expect(target.medium.subarray(512, 4608).equals(data)).toBe(true);
  });
});

describe('a lent buffer', () => {
  test('is not copied: a change after the call reaches the wire', async () => {
    const { target, withDisk } = scripted();
    target.keys = { ImmediateData: 'Yes' };
    await withDisk((disk) => {
      const data = block();
      const writing = disk.write(data, 0);
      data.fill('late');
      return writing;
    });
    expect(target.medium.toString('latin1', 0, 512)).toBe('late'.repeat(128));
  });

  test('is held back after the status has come, until TCP has let go of it', async () => {
    const { network, target, withDisk } = scripted();
    target.keys = { ImmediateData: 'Yes', InitialR2T: 'No' };
    await withDisk(async (disk, session) => {
      // The target refuses the command at once, while most of its data has yet to be sent.
      target.on(Scsi.write, (command) => target.checkCondition(command, 7, 0x2700));
      const data = Buffer.alloc(65_536, 'old');
      const start = network.now;
      const { status } = await session.execute({ lun: 1, cdb: Buffer.of(Scsi.write), dataOut: data });
      expect({ status, lent: mbufStatistics().externalBuffers }).toEqual({ status: 2, lent: 0 });
      expect(network.now - start).toBeGreaterThan(3);
      data.fill('new');
      await disk.flush();
    });
    const sent = Buffer.concat(target.received.filter((pdu) => pdu.opcode !== Opcode.login).map((pdu) => pdu.data));
    expect(sent.equals(Buffer.alloc(65_536, 'old'))).toBe(true);
  });

  test.for([
    ['resets', (socket) => socket.resetAndDestroy(), /connection lost: .*ECONNRESET/],
    ['closes', (socket) => socket.end(), /connection lost: the target closed it/],
  ] as const)('comes back when the target %s the connection', async ([, hangUp, message]) => {
    const { target, withDisk } = scripted();
    target.keys = { ImmediateData: 'Yes', InitialR2T: 'No' };
    target.on(Scsi.write, () => hangUp(target.socket));
    await withDisk(async (disk) => {
      await expect(disk.write(Buffer.alloc(262_144), 0)).rejects.toThrow(message);
      expect(mbufStatistics().externalBuffers).toBe(0);
      await expect(disk.write(block(), 0)).rejects.toThrow(message);
    });
  });
});

test('commands wait for the window, which a stale or senseless update does not move', async () => {
  const { network, target, withDisk, count } = scripted();
  target.window = 2;
  target.on(Scsi.read, () => {});
  await withDisk(async (disk) => {
    for (let i = 0; i < 6; i++) disk.read(block(), 0).catch(() => {});
    const sentAfter = async (fields) => {
      target.send(Opcode.nopIn, { transferTag: NO_TAG, ...fields });
      await network.sleep(100);
      return count(Scsi.read);
    };
    const first = target.expCmdSN;
    expect(await sentAfter({ expCmdSN: first, maxCmdSN: first })).toBe(2);
    expect(await sentAfter({ expCmdSN: first + 9, maxCmdSN: first + 5 })).toBe(2);
    expect(await sentAfter({ maxCmdSN: first + 2 })).toBe(3);
    expect(await sentAfter({ maxCmdSN: first + 99 })).toBe(6);
  });
  expect(target.received.filter((pdu) => pdu.opcode === Opcode.nopOut)).toEqual([]);
});

test("answers the target's ping with its tag and LUN, and uses up no sequence number", async () => {
  const { network, target, withDisk } = scripted();
  await withDisk(() => {
    target.send(Opcode.nopIn, { transferTag: 77, lun: 1, lowerLunLevels: 5 });
    return network.sleep(100);
  });
  const pong = target.received.at(-1)!;
  const fields = (['taskTag', 'transferTag', 'lun', 'lowerLunLevels', 'cmdSN', 'expStatSN'] as const).map((name) =>
    pong.get(name),
  );
  expect([pong.header[0], ...fields]).toEqual([0x40, NO_TAG, 77, 1, 5, target.expCmdSN, target.statSN]);
});

test('an answer to a command that still waits for the window ends the session', async () => {
  const { target, withDisk } = scripted();
  target.window = 1;
  target.on(Scsi.read, (command) => target.send(Opcode.response, { taskTag: command.get('taskTag') + 1 }));
  const readTwice = (disk) => Promise.all([disk.read(block(), 0), disk.read(block(), 0)]);
  await expect(withDisk(readTwice)).rejects.toThrow('a command that was not sent yet');
});

test('what waits to be sent is limited', async () => {
  const { withDisk } = scripted();
  await withDisk(async (disk, { connection }) => {
    const ping = Pdu.create(Opcode.nopOut, {});
    ping.data = Buffer.alloc(262_144);
    for (let i = 0; i < 64; i++) connection.send(ping);
    await expect(disk.flush()).rejects.toThrow('the target has stopped reading');
  });
});

describe('time-outs', () => {
  test('a slow disk is waited for while the target answers pings', async () => {
    const { network, target, withDisk } = scripted();
    target.on(Scsi.flush, (command) => network.sleep(100_000).then(() => target.answer(command)));
    await withDisk((disk) => disk.flush());
    expect(target.received.filter((pdu) => pdu.opcode === Opcode.nopOut).length).toBeGreaterThan(15);
  });

  test('but not for ever', async () => {
    const { target, withDisk } = scripted();
    target.on(Scsi.flush, () => {});
    await expect(withDisk((disk) => disk.flush())).rejects.toThrow('left a command unfinished for 120 s');
  });

  test('a target that vanishes in the middle of a write is given 30 s', async () => {
    const { network, server, target, withDisk } = scripted();
    target.keys = { ImmediateData: 'Yes', InitialR2T: 'No' };
    target.on(Scsi.write, () => network.partition(server));
    await expect(withDisk((disk) => disk.write(Buffer.alloc(262_144), 0))).rejects.toThrow('no answer from the target');
    expect(network.now).toBeCloseTo(30_000, -3);
  });
});

describe('asynchronous messages', () => {
  test.for([0, 255])('event %i changes nothing but StatSN', async (asyncEvent) => {
    const { network, target, withDisk } = scripted();
    await withDisk(async (disk) => {
      target.send(Opcode.asyncMessage, { asyncEvent });
      await network.sleep(100);
      await disk.flush();
    });
    expect(target.received.at(-1)!.get('expStatSN')).toBe(target.statSN - 1);
  });

  test.for([1, 4])('after event %i, running commands finish, new ones fail, and we log out', async (asyncEvent) => {
    const { target, withDisk } = scripted();
    target.on(Scsi.write, () => (target.send(Opcode.asyncMessage, { asyncEvent }), false));
    await withDisk(async (disk, session) => {
      await disk.write(block(), 0);
      await expect(disk.flush()).rejects.toThrow('the target asked us to log out');
      await session.logout();
    });
    expect(target.received.at(-1)!.header.subarray(0, 2)).toEqual(Buffer.of(0x46, 0x80));
  });

  test('an idle session answers a logout request by itself, at once', async () => {
    const { network, target, withDisk } = scripted();
    await withDisk(async () => {
      target.send(Opcode.asyncMessage, { asyncEvent: 1, secondsToLeave: 60 });
      await network.sleep(50);
    });
    expect(target.received.at(-1)!.opcode).toBe(Opcode.logout);
  });

  test("a command that hangs does not put the logout off past the target's limit, and no other is sent", async () => {
    const { network, target, withDisk, count } = scripted();
    target.window = 1;
    target.on(Scsi.flush, () => target.send(Opcode.asyncMessage, { asyncEvent: 1, secondsToLeave: 4 }));
    await withDisk(async (disk) => {
      const start = network.now;
      const failure = { reason: { message: expect.stringContaining('the target asked us to log out') } };
      expect(await Promise.allSettled([disk.flush(), disk.flush()])).toMatchObject([failure, failure]);
      expect(network.now - start).toBeGreaterThan(2000);
      expect(network.now - start).toBeLessThan(4000);
    });
    expect([count(Scsi.flush), target.received.at(-1)!.opcode]).toEqual([1, Opcode.logout]);
  });
});

describe('a bad answer ends the session', () => {
  const { asyncMessage, dataIn, logoutResponse, readyToTransfer, reject, response } = Opcode;
  const r2t = { transferTag: 1, desiredLength: 512 };
  test.for([
    ['read', 'rejected a request: invalid PDU field', reject, { taskTag: NO_TAG, reason: 9 }, 48],
    ['read', 'it is dropping the connection', asyncMessage, { taskTag: NO_TAG, asyncEvent: 2 }, 0],
    ['read', 'a task that we do not have', response, { taskTag: 999 }, 0],
    ['read', 'answered a command with opcode 0x26', logoutResponse, {}, 0],
    ['read', 'failed with response 0x01', response, { response: 1 }, 0],
    ['read', 'its sense data is cut short', response, { status: 2 }, 1],
    ['read', 'wanted more data', dataIn, { flags: 0x85, residual: 512 }, 512],
    ['read', 'Data-In is out of order', dataIn, { offset: 4 }, 4],
    ['read', 'Data-In is out of order', dataIn, { dataSN: 1 }, 4],
    ['read', 'Data-In reaches past', dataIn, {}, 513],
    ['read', 'more than was agreed', dataIn, { dataLength: 262_145 }, 0],
    ['read', 'a command that sends none', readyToTransfer, r2t, 0],
    ['write', 'a command that reads none', dataIn, {}, 4],
    ['write', 'R2T reaches past', readyToTransfer, { ...r2t, desiredLength: 516 }, 0],
    ['write', 'R2T is out of order', readyToTransfer, { ...r2t, offset: 4, desiredLength: 4 }, 0],
    ['write', 'R2T asks for 0 bytes', readyToTransfer, { ...r2t, desiredLength: 0 }, 0],
    ['write', 'R2T asks for 262148 bytes', readyToTransfer, { ...r2t, desiredLength: 262_148 }, 0],
    ['write', 'R2T has no transfer tag', readyToTransfer, { ...r2t, transferTag: NO_TAG }, 0],
  ] as const)('%s: %s', async ([action, message, opcode, fields, length]) => {
    const { target, withDisk } = scripted();
    target.on(Scsi[action], (command) => target.reply(command, opcode, fields, Buffer.alloc(length)));
    await withDisk(async (disk) => {
      await expect(disk[action](block(), 0)).rejects.toThrow(message);
      await expect(disk.flush()).rejects.toThrow(message);
    });
  });
});

test('Data-Out carries the LUN only when an R2T asked for it', async () => {
  const { target, withDisk } = scripted();
  target.keys = { InitialR2T: 'No', FirstBurstLength: 512, MaxBurstLength: 512 };
  await withDisk((disk) => disk.write(Buffer.alloc(1024), 0));
  const dataOut = target.received.filter((pdu) => pdu.opcode === Opcode.dataOut);
  expect(dataOut.map((pdu) => [pdu.get('transferTag'), pdu.get('lun')])).toEqual([
    [NO_TAG, 0],
    [7, 1],
  ]);
});
