// A resolver's query and the reply to it (RFC 1035 §4.1, RFC 6891).
import dnsPacket, { type Answer, type OptAnswer, type RecordType } from 'dns-packet';
import { type Codec, readName } from '../net/domain-name.js';

export const [NOERROR, FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED] = [0, 1, 2, 3, 4, 5];

const HEADER_BYTES = 12;
const AT = { id: 0, flags: 2, questions: 4, answers: 6, authorities: 8 };
const [QR, OPCODE, TC, RCODE] = [0x8000, 0x7800, 0x200, 0xf];
/** Type and class. A record has its TTL and the length of its data too. */
const [QUESTION_FIELD_BYTES, RECORD_FIELD_BYTES] = [4, 10];
const CLASS_IN = 1;
/** A, NS, CNAME, SOA, PTR, MX, TXT, AAAA, SRV, NAPTR, TLSA and CAA. Any other is passed over unread. */
const KNOWN_TYPES = [1, 2, 5, 6, 12, 15, 16, 28, 33, 35, 52, 257];
/** What fits into the smallest packet that IPv6 must carry, so that no answer comes in fragments. */
const LARGEST_UDP_REPLY = 1232;
const LONGEST_TTL = 2 ** 31 - 1;

const { answer: codec } = dnsPacket as unknown as { answer: Codec<DnsRecord> };

export type DnsRecord = Exclude<Answer, OptAnswer> & { ttl: number };

export interface Question {
  /** In lower case, without a dot at its end. */
  readonly name: string;
  readonly type: RecordType | 'ANY';
}

export interface Reply {
  readonly code: number;
  /** Then it has no records. */
  readonly isTruncated: boolean;
  readonly answers: readonly DnsRecord[];
  readonly authorities: readonly DnsRecord[];
  /** On the wire. */
  readonly size: number;
}

export function buildQuery(id: number, { name, type }: Question, withEdns: boolean): Buffer {
  return dnsPacket.encode({
    id,
    flags: dnsPacket.RECURSION_DESIRED,
    questions: [{ name: name || '.', type: type as RecordType }],
    additionals: withEdns ? [{ type: 'OPT', name: '.', udpPayloadSize: LARGEST_UDP_REPLY } as OptAnswer] : [],
  });
}

/** The reply, or the reason to drop it. It must repeat the id and the question (RFC 5452 §9.1). */
export function readReply(bytes: Buffer, query: Buffer): Reply | 'dropMalformed' | 'dropUnexpected' {
  if (bytes.length < HEADER_BYTES) return 'dropMalformed';
  const flags = bytes.readUInt16BE(AT.flags);
  if (bytes.readUInt16BE(AT.id) !== query.readUInt16BE(AT.id) || (flags & (QR | OPCODE)) !== QR)
    return 'dropUnexpected';
  const code = flags & RCODE;
  const empty = { code, isTruncated: (flags & TC) !== 0, answers: [], authorities: [], size: bytes.length };
  // A server that could not make sense of the query may not be able to repeat it.
  if (bytes.readUInt16BE(AT.questions) === 0 && code !== NOERROR && code !== NXDOMAIN) return empty;

  const end = query.indexOf(0, HEADER_BYTES) + 1 + QUESTION_FIELD_BYTES;
  const [asked, repeated] = [query, bytes].map((each) => each.toString('latin1', HEADER_BYTES, end).toLowerCase());
  if (bytes.readUInt16BE(AT.questions) !== 1 || asked !== repeated) return 'dropUnexpected';
  if (empty.isTruncated) return empty;
  const answers = readSection(bytes, end, bytes.readUInt16BE(AT.answers));
  const authorities = answers && readSection(bytes, answers.end, bytes.readUInt16BE(AT.authorities));
  return answers && authorities
    ? { ...empty, answers: answers.records, authorities: authorities.records }
    : 'dropMalformed';
}

/** The library trusts a record to be as long as its type suggests, so the bounds are checked here. */
function readSection(bytes: Buffer, start: number, count: number): { records: DnsRecord[]; end: number } | null {
  const records = [];
  let at = start;
  for (let left = count; left > 0; left--) {
    const fields = readName(bytes, at)?.end ?? Infinity;
    const data = fields + RECORD_FIELD_BYTES;
    const end = data > bytes.length ? Infinity : data + bytes.readUInt16BE(data - 2);
    if (end > bytes.length) return null;
    if (KNOWN_TYPES.includes(bytes.readUInt16BE(fields)) && bytes.readUInt16BE(fields + 2) === CLASS_IN) {
      const record = readRecord(bytes.subarray(0, end), at);
      if (record === null) return null;
      records.push(record);
    }
    at = end;
  }
  return { records, end: at };
}

/** It must end where `bytes` does. By RFC 2181 §8, a TTL with its top bit set is 0. */
function readRecord(bytes: Buffer, at: number): DnsRecord | null {
  try {
    const record = codec.decode(bytes, at);
    if (at + codec.decode.bytes !== bytes.length) return null;
    return { ...record, name: record.name.toLowerCase(), ttl: record.ttl > LONGEST_TTL ? 0 : record.ttl };
  } catch {
    return null;
  }
}
