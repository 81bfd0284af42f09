import type { Connection } from './connection.js';
import { hex } from './format.js';
import type { Loan } from './loan.js';
import type { Parameters } from './parameters.js';
import { CDB_OFFSET, type Fields, Flag, NO_TAG, Opcode, Pdu, protocolError } from './pdu.js';

export interface Request {
  lun: number;
  cdb: Buffer;
  /** Filled from the target. */
  dataIn?: Buffer;
  /** Sent to the target without a copy. It must not change until the request has settled. */
  dataOut?: Buffer;
}

export interface Outcome {
  status: number;
  sense: Buffer;
  /** The bytes that crossed the wire and that the target vouches for. */
  transferred: number;
}

/** The PDUs of one SCSI command: itself, its data in either direction, and its status. */
export class Command {
  readonly #length: number;
  /** Data moves in order, so one offset tells what is done. */
  #offset = 0;
  /** Numbers the Data-In PDUs of a read, or the R2Ts of a write. */
  #targetSN = 0;

  constructor(
    private readonly connection: Connection,
    private readonly parameters: Parameters,
    private readonly taskTag: number,
    private readonly request: Request,
    private readonly loan: Loan | null,
  ) {
    this.#length = (request.dataIn ?? request.dataOut)?.length ?? 0;
  }

  /** Sends the command, and as much data as may go unasked (RFC 7143 §4.2.5.2). */
  start(): void {
    const { ImmediateData, InitialR2T, FirstBurstLength } = this.parameters;
    const firstBurst = this.loan === null ? 0 : Math.min(this.#length, FirstBurstLength);
    const immediate = ImmediateData ? Math.min(firstBurst, this.#segmentLength) : 0;
    const unasked = InitialR2T ? immediate : firstBurst;

    const direction = (this.request.dataIn ? Flag.read : 0) | (this.request.dataOut ? Flag.write : 0);
    const flags = Flag.simpleTask | direction | (unasked === immediate ? Flag.final : 0);
    const pdu = this.#createPdu(Opcode.command, { flags, expectedLength: this.#length });
    this.request.cdb.copy(pdu.header, CDB_OFFSET);
    this.#send(pdu, immediate);
    this.#sendBurst(NO_TAG, unasked);
  }

  /** §11.7: the part of the request's buffer that a Data-In is to be read into. */
  placeDataIn(pdu: Pdu): Buffer {
    const { dataIn } = this.request;
    const length = pdu.get('dataLength');
    if (dataIn === undefined) throw protocolError('it sent data for a command that reads none');
    this.#checkIsNext('a Data-In', pdu.get('dataSN'), pdu.get('offset'), length);
    return dataIn.subarray(this.#offset, (this.#offset += length));
  }

  /** Takes a PDU with the command's tag. Returns the outcome if that was the last. */
  receive(pdu: Pdu): Outcome | null {
    switch (pdu.opcode) {
      case Opcode.readyToTransfer:
        this.#onReadyToTransfer(pdu);
        return null;
      case Opcode.dataIn:
        return pdu.has(Flag.hasStatus) ? this.#outcome(pdu, Buffer.alloc(0)) : null;
      case Opcode.response:
        if (pdu.get('response') !== 0) throw new Error(`the target failed with response ${hex(pdu.get('response'))}`);
        return this.#outcome(pdu, senseData(pdu.data));
      default:
        throw protocolError(`it answered a command with opcode ${hex(pdu.opcode)}`);
    }
  }

  /** §11.7.7: only the last PDU of a burst should need padding. */
  get #segmentLength(): number {
    return this.parameters.MaxRecvDataSegmentLength & ~3;
  }

  /** §11.8 */
  #onReadyToTransfer(pdu: Pdu): void {
    const length = pdu.get('desiredLength');
    if (this.loan === null) throw protocolError('it asked for data of a command that sends none');
    if (length === 0 || length > this.parameters.MaxBurstLength) throw protocolError(`an R2T asks for ${length} bytes`);
    if (pdu.get('transferTag') === NO_TAG) throw protocolError('an R2T has no transfer tag');
    this.#checkIsNext('an R2T', pdu.get('r2tSN'), pdu.get('offset'), length);
    this.#sendBurst(pdu.get('transferTag'), this.#offset + length);
  }

  #checkIsNext(what: string, sequenceNumber: number, offset: number, length: number): void {
    if (sequenceNumber !== this.#targetSN++ || offset !== this.#offset) throw protocolError(`${what} is out of order`);
    if (offset + length > this.#length) throw protocolError(`${what} reaches past the command's data`);
  }

  /** §11.4.5: the residual is what the target left undone. */
  #outcome(pdu: Pdu, sense: Buffer): Outcome {
    const status = pdu.get('status');
    if (status === 0 && pdu.has(Flag.overflow)) throw protocolError('it wanted more data than the command is for');
    const residual = pdu.has(Flag.underflow) ? pdu.get('residual') : 0;
    return { status, sense, transferred: Math.max(0, Math.min(this.#offset, this.#length - residual)) };
  }

  #sendBurst(transferTag: number, end: number): void {
    for (let dataSN = 0; this.#offset < end; dataSN++) {
      const length = Math.min(end - this.#offset, this.#segmentLength);
      const flags = this.#offset + length === end ? Flag.final : 0;
      this.#send(this.#createPdu(Opcode.dataOut, { flags, transferTag, dataSN, offset: this.#offset }), length);
    }
  }

  /** Sends a PDU with the next `length` bytes of the data. */
  #send(pdu: Pdu, length: number): void {
    if (this.loan === null || length === 0) this.connection.send(pdu);
    else this.connection.sendWithData(pdu, this.loan.slice(this.#offset, length));
    this.#offset += length;
  }

  #createPdu(opcode: number, fields: Fields): Pdu {
    // SAM's peripheral addressing reaches 255, and its flat addressing the rest.
    const lun = this.request.lun < 256 ? this.request.lun : 0x4000 | this.request.lun;
    // §11.7.4: in data that was not asked for, the field is reserved.
    return Pdu.create(opcode, { ...fields, lun: fields.transferTag === NO_TAG ? 0 : lun, taskTag: this.taskTag });
  }
}

/** §11.4.7: a length, then that much sense data. */
function senseData(data: Buffer): Buffer {
  if (data.length === 0) return data;
  if (data.length < 2 || 2 + data.readUInt16BE() > data.length) throw protocolError('its sense data is cut short');
  return data.subarray(2, 2 + data.readUInt16BE());
}
