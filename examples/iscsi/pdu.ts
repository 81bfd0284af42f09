// The wire format (RFC 7143 §11): a 48-byte header, then data padded to a multiple of four bytes.

export const HEADER_BYTES = 48;
/** The most data that we take in one PDU: our MaxRecvDataSegmentLength. */
export const LONGEST_SEGMENT = 256 * 1024;
export const NO_TAG = 0xffffffff;

export const Opcode = {
  nopOut: 0x00,
  command: 0x01,
  login: 0x03,
  dataOut: 0x05,
  logout: 0x06,
  nopIn: 0x20,
  response: 0x21,
  loginResponse: 0x23,
  dataIn: 0x25,
  logoutResponse: 0x26,
  readyToTransfer: 0x31,
  asyncMessage: 0x32,
  reject: 0x3f,
} as const;

/** Added to an opcode: the request uses up no CmdSN, and does not wait for the command window. */
export const IMMEDIATE = 0x40;

export const Flag = {
  final: 0x80,
  read: 0x40,
  write: 0x20,
  simpleTask: 0x01,
  overflow: 0x04,
  underflow: 0x02,
  hasStatus: 0x01,
} as const;

/** The offset and size of each number in the header. Which of them a PDU has depends on its opcode. */
const FIELDS = {
  flags: [1, 1],
  response: [2, 1],
  reason: [2, 1],
  status: [3, 1],
  extraHeaderWords: [4, 1],
  dataLength: [5, 3],
  isid: [8, 6],
  // The LUN field has four levels. Disks use the first, but a target's ping must be echoed whole.
  lun: [8, 2],
  lowerLunLevels: [10, 6],
  taskTag: [16, 4],
  transferTag: [20, 4],
  expectedLength: [20, 4],
  cmdSN: [24, 4],
  statSN: [24, 4],
  expStatSN: [28, 4],
  expCmdSN: [28, 4],
  maxCmdSN: [32, 4],
  dataSN: [36, 4],
  r2tSN: [36, 4],
  loginStatus: [36, 2],
  asyncEvent: [36, 1],
  offset: [40, 4],
  secondsToLeave: [42, 2],
  desiredLength: [44, 4],
  residual: [44, 4],
} as const;
export const CDB_OFFSET = 32;

type Field = keyof typeof FIELDS;
export type Fields = Partial<Record<Field, number>>;

export class Pdu {
  data: Buffer = Buffer.alloc(0);

  constructor(readonly header: Buffer) {}

  static create(opcode: number, fields: Fields): Pdu {
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt8(opcode);
    return new Pdu(header).set(fields);
  }

  get opcode(): number {
    return this.header.readUInt8() & 0x3f;
  }

  get(field: Field): number {
    const [offset, size] = FIELDS[field];
    return this.header.readUIntBE(offset, size);
  }

  has(flag: number): boolean {
    return (this.get('flags') & flag) !== 0;
  }

  set(fields: Fields): this {
    for (const [field, value] of Object.entries(fields)) {
      const [offset, size] = FIELDS[field as Field];
      this.header.writeUIntBE(value, offset, size);
    }
    return this;
  }
}

export function paddingFor(length: number): number {
  return -length & 3;
}

export function protocolError(what: string): Error {
  return new Error(`the target broke the protocol: ${what}`);
}
