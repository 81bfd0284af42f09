// The wire format that IGMPv3 (RFC 3376 §4) and MLDv2 (RFC 3810 §5) share.
import { type Address, addressBytes, writeAddress } from '../net/address.js';

export const MODE_IS_INCLUDE = 1;
export const MODE_IS_EXCLUDE = 2;
export const CHANGE_TO_INCLUDE = 3;
export const CHANGE_TO_EXCLUDE = 4;
export const ALLOW_NEW_SOURCES = 5;
export const BLOCK_OLD_SOURCES = 6;

export interface GroupRecord {
  readonly type: number;
  readonly group: Address;
  readonly sources: readonly Address[];
}

/** The records that follow a report's first eight bytes. */
export interface ReportBody {
  readonly count: number;
  readonly bytes: Buffer;
}

/** As few bodies of at most `room` bytes as hold the records. One that is too long for any is split by its sources. */
export function packRecords(records: GroupRecord[], room: number): ReportBody[] {
  const bodies: Buffer[][] = [];
  let left = 0;
  for (const bytes of records.flatMap((record) => split(record, room)).map(writeRecord)) {
    if (bytes.length > left) {
      bodies.push([]);
      left = room;
    }
    bodies.at(-1)?.push(bytes);
    left -= bytes.length;
  }
  return bodies.map((parts) => ({ count: parts.length, bytes: Buffer.concat(parts) }));
}

function split(record: GroupRecord, room: number): GroupRecord[] {
  const most = Math.floor((room - 4) / addressBytes(record.group)) - 1;
  return Array.from({ length: Math.ceil(record.sources.length / most) || 1 }, (_, index) => {
    return { ...record, sources: record.sources.slice(index * most, (index + 1) * most) };
  });
}

function writeRecord({ type, group, sources }: GroupRecord): Buffer {
  const size = addressBytes(group);
  const view = new DataView(new ArrayBuffer(4 + size * (1 + sources.length)));
  view.setUint8(0, type);
  view.setUint16(2, sources.length);
  [group, ...sources].forEach((address, index) => writeAddress(view, 4 + index * size, address));
  return Buffer.from(view.buffer);
}

/** A time in a query: the number itself, or with its top bit set, an exponent of 3 bits and a mantissa. */
export function decodeTime(code: number, mantissaBits: number): number {
  const one = 1 << mantissaBits;
  return code < 8 * one ? code : ((code & (one - 1)) | one) << (((code >> mantissaBits) & 7) + 3);
}
