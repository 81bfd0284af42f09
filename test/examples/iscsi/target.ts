// A target on the simulated network: a correct little disk, except where a test scripts something else.
import { onTestFinished, vi } from 'vitest';
import { Network } from '../../../drivers/sim/index.js';
import { Connection } from '../../../examples/iscsi/connection.js';
import { Disk } from '../../../examples/iscsi/disk.js';
import { login } from '../../../examples/iscsi/login.js';
import { encodeKeys } from '../../../examples/iscsi/parameters.js';
import { CDB_OFFSET, type Fields, Flag, NO_TAG, Opcode, paddingFor, Pdu } from '../../../examples/iscsi/pdu.js';
import { PduReader } from '../../../examples/iscsi/reader.js';
import { Session } from '../../../examples/iscsi/session.js';

// By its name, the example would get the build, whose mbufs are not those of the simulator's source.
vi.mock('tapstack/mbuf', () => import('../../../mbuf/index.js'));

export const Scsi = { testUnitReady: 0x00, inquiry: 0x12, flush: 0x35, read: 0x88, write: 0x8a, capacity: 0x9e };
export const operation = (pdu: Pdu) => (pdu.opcode === Opcode.command ? pdu.header[CDB_OFFSET] : null);
const position = (command: Pdu) => Number(command.header.readBigUInt64BE(CDB_OFFSET + 2)) * 512;

export class Target {
  readonly medium = Buffer.alloc(3 * 1024 * 1024);
  readonly received: Pdu[] = [];
  keys: Record<string, string | number> = {};
  window = 32;
  expCmdSN = 1;
  /** Just short of the wrap. */
  statSN = 0xfffffffe;
  socket;
  /** Sees each PDU first. If it returns false, the target goes on to do what is right. */
  script: (pdu: Pdu) => unknown = () => false;
  readonly #writes = new Map();

  /** Scripts the first `times` commands of one kind. */
  on(code: number, answer: (command: Pdu) => unknown, times = Infinity) {
    this.script = (pdu) => operation(pdu) === code && times-- > 0 && answer(pdu);
  }

  async serve(socket) {
    this.socket = socket.setNoDelay().on('error', () => {});
    const reader = new PduReader(socket);
    for (let pdu; (pdu = await reader.next().catch(() => null));) {
      this.received.push(pdu);
      if (pdu.opcode === Opcode.command) this.expCmdSN = pdu.get('cmdSN') + 1;
      if (this.script(pdu) === false) this.answer(pdu);
    }
  }

  send(opcode: number, fields: Fields, data: Buffer = Buffer.alloc(0)) {
    const numbers = { statSN: this.statSN, expCmdSN: this.expCmdSN, maxCmdSN: this.expCmdSN + this.window - 1 };
    const pdu = Pdu.create(opcode, {
      flags: Flag.final,
      taskTag: NO_TAG,
      dataLength: data.length,
      ...numbers,
      ...fields,
    });
    const isPing = opcode === Opcode.nopIn && pdu.get('taskTag') === NO_TAG;
    const isPlainData = opcode === Opcode.dataIn && !pdu.has(Flag.hasStatus);
    if (!isPing && !isPlainData && opcode !== Opcode.readyToTransfer) this.statSN = (this.statSN + 1) >>> 0;
    this.socket.write(Buffer.concat([pdu.header, data, Buffer.alloc(paddingFor(data.length))]));
  }

  reply(request: Pdu, opcode: number, fields: Fields = {}, data?: Buffer) {
    this.send(opcode, { taskTag: request.get('taskTag'), ...fields }, data);
  }

  checkCondition(command: Pdu, key: number, code: number, format = 0x70) {
    const sense = Buffer.alloc(18);
    sense[0] = format;
    sense[format < 0x72 ? 2 : 1] = key;
    sense.writeUInt16BE(code, format < 0x72 ? 12 : 2);
    this.reply(command, Opcode.response, { status: 2 }, Buffer.concat([Buffer.of(0, 18), sense]));
  }

  answer(pdu: Pdu) {
    const flags = pdu.get('flags');
    if (pdu.opcode === Opcode.login) {
      this.reply(pdu, Opcode.loginResponse, { flags }, encodeKeys(flags & 0x0c ? this.keys : { AuthMethod: 'None' }));
    }
    if (pdu.opcode === Opcode.logout) this.reply(pdu, Opcode.logoutResponse);
    if (pdu.opcode === Opcode.nopOut && pdu.get('taskTag') !== NO_TAG) this.reply(pdu, Opcode.nopIn);
    if (pdu.opcode === Opcode.dataOut) this.#store(pdu, pdu.get('offset'));
    if (pdu.opcode === Opcode.command) this.#execute(pdu);
  }

  #execute(command: Pdu) {
    const data = Buffer.alloc(command.get('expectedLength'));
    if (operation(command) === Scsi.write) {
      this.#writes.set(command.get('taskTag'), { command, r2tSN: 0 });
      return this.#store(command, 0);
    }
    if (operation(command) === Scsi.read) this.medium.copy(data, 0, position(command));
    if (operation(command) === Scsi.inquiry) data.write('Scripted\x1b[2Jdisk        1', 8);
    if (operation(command) === Scsi.capacity) {
      data.writeUInt32BE(this.medium.length / 512 - 1, 4);
      data.writeUInt32BE(512, 8);
    }
    // Unlike tgt: pieces that need padding, and the status in a PDU of its own.
    for (let offset = 0, dataSN = 0; offset < data.length; offset += 9999, dataSN++) {
      const flags = offset + 9999 < data.length ? 0 : Flag.final;
      this.reply(command, Opcode.dataIn, { flags, offset, dataSN }, data.subarray(offset, offset + 9999));
    }
    this.reply(command, Opcode.response);
  }

  #store(pdu: Pdu, start: number) {
    const write = this.#writes.get(pdu.get('taskTag'));
    if (write === undefined) return;
    const offset = start + pdu.data.copy(this.medium, position(write.command) + start);
    if (!pdu.has(Flag.final)) return;
    const desiredLength = Math.min(
      write.command.get('expectedLength') - offset,
      Number(this.keys.MaxBurstLength ?? 65_536),
    );
    if (desiredLength === 0) this.reply(pdu, Opcode.response);
    else this.reply(pdu, Opcode.readyToTransfer, { transferTag: 7, r2tSN: write.r2tSN++, offset, desiredLength });
  }
}

export function scripted(link = {}) {
  const network = new Network({ seed: 1 });
  const server = network.host('10.0.0.1/24', { mtu: 9000 });
  const client = network.host('10.0.0.2/24', { delayMs: 1, mtu: 9000, ...link });
  const target = new Target();
  server.net.createServer((socket) => void target.serve(socket)).listen(3260);
  onTestFinished(() => network.close());

  /** Logs in, opens LUN 1 and hands it to `use`, all on virtual time. */
  function withDisk<T>(use: (disk: Disk, session: Session) => T | Promise<T> = () => undefined as T) {
    return network.run(async () => {
      const connection = await Connection.open(client, {
        host: '10.0.0.1',
        port: 3260,
        sleep: (ms) => network.sleep(ms),
      });
      const session = new Session(connection, await login(connection, 'iqn.2026-01.invalid.tapstack:scripted'));
      return use(await Disk.open(session, 1), session);
    });
  }

  const count = (code: number) => target.received.filter((pdu) => operation(pdu) === code).length;
  return { network, server, client, target, withDisk, count };
}
