// As much of a DNS message (RFC 1035 §4.1) as a relay must be sure of. A guest's query is read strictly, and a new one
// is made of its question alone: whatever else it held could carry data out, or another name.
import dnsPacket from 'dns-packet';
import { FORMERR, NOERROR, NOTIMP } from '../../stack/dns/message.js';
import { readAddress } from '../../stack/net/address-text.js';
import { type Address, addressBytes, writeAddress } from '../../stack/net/address.js';

export const [TYPE_A, TYPE_AAAA] = [1, 28];
const TYPE_OPT = 41;
const ZONE_TRANSFERS = [251, 252];
const CLASS_IN = 1;

const HEADER_BYTES = 12;
const [QR, OPCODE, TC, RD, RA, AD, CD, RCODE] = [0x8000, 0x7800, 0x200, 0x100, 0x80, 0x20, 0x10, 0xf];
const OPT_BYTES = 11;
const DNSSEC_OK = 0x8000;
const POINTER_TO_QUESTION = 0xc000 | HEADER_BYTES;
const [LONGEST_LABEL, LONGEST_NAME] = [63, 255];
const [PLAIN_UDP_BYTES, LARGEST_UDP_BYTES] = [512, 4096];
const OWN_TTL_SECONDS = 60;
const MOST_CNAMES = 16;

export interface Query {
  readonly id: number;
  readonly flags: number;
  /** As it was on the wire. Empty if it could not be read. */
  readonly question: Buffer;
  /** In lower case. A dot within a label, and any other odd byte, is written as `\DDD`. */
  readonly name: string;
  readonly type: number;
  /** RFC 6891. */
  readonly edns: { readonly dnssecOk: boolean } | null;
  /** The longest answer that its sender takes over UDP. */
  readonly udpBytes: number;
  /** NOERROR, or the code that it is to be refused with. */
  readonly fault: number;
}

/** Null if it deserves no answer at all. */
export function readQuery(bytes: Buffer): Query | null {
  if (bytes.length < HEADER_BYTES || bytes.readUInt16BE(2) & QR) return null;
  const header = { id: bytes.readUInt16BE(0), flags: bytes.readUInt16BE(2), edns: null, udpBytes: PLAIN_UDP_BYTES };
  const labels = bytes.readUInt16BE(4) === 1 ? readLabels(bytes) : null;
  const end = HEADER_BYTES + (labels?.reduce((sum, label) => sum + 1 + label.length, 1) ?? Infinity) + 4;
  if (labels === null || end > bytes.length || header.flags & OPCODE) {
    return { ...header, question: Buffer.alloc(0), name: '', type: 0, fault: header.flags & OPCODE ? NOTIMP : FORMERR };
  }
  const type = bytes.readUInt16BE(end - 4);
  const hasOpt = end + OPT_BYTES <= bytes.length && bytes[end] === 0 && bytes.readUInt16BE(end + 1) === TYPE_OPT;
  return {
    ...header,
    ...(hasOpt && {
      edns: { dnssecOk: (bytes.readUInt16BE(end + 7) & DNSSEC_OK) !== 0 },
      udpBytes: Math.min(Math.max(bytes.readUInt16BE(end + 3), PLAIN_UDP_BYTES), LARGEST_UDP_BYTES),
    }),
    question: Buffer.from(bytes.subarray(HEADER_BYTES, end)),
    name: labels.map(escapeLabel).join('.') || '.',
    type,
    fault: ZONE_TRANSFERS.includes(type) ? NOTIMP : NOERROR,
  };
}

/** A question's name has nothing before it to point to, so a pointer is malformed. */
function readLabels(bytes: Buffer): string[] | null {
  const labels = [];
  for (let at = HEADER_BYTES; at < Math.min(bytes.length, HEADER_BYTES + LONGEST_NAME); at += 1 + bytes.readUInt8(at)) {
    const length = bytes.readUInt8(at);
    if (length === 0) return labels;
    if (length > LONGEST_LABEL) return null;
    labels.push(bytes.toString('latin1', at + 1, at + 1 + length));
  }
  return null;
}

function escapeLabel(label: string): string {
  return label.replace(/[^\w-]/g, (odd) => `\\${String(odd.charCodeAt(0)).padStart(3, '0')}`).toLowerCase();
}

/** A query of the gateway's own, for a name that has no odd bytes. */
export function addressQuery(name: string, type: number): Query {
  const labels = name.split('.').flatMap((label) => [label.length, ...Buffer.from(label)]);
  const question = Buffer.from([...labels, 0, 0, type, 0, CLASS_IN]);
  return { id: 0, flags: RD, question, name, type, edns: null, udpBytes: PLAIN_UDP_BYTES, fault: NOERROR };
}

function words(...values: number[]): Buffer {
  return Buffer.from(Uint16Array.from(values).buffer).swap16();
}

function build(query: Query, id: number, flags: number, records: Buffer[]): Buffer {
  const { question, edns, udpBytes } = query;
  const opt = edns === null ? [] : [Buffer.of(0), words(TYPE_OPT, udpBytes, 0, edns.dnssecOk ? DNSSEC_OK : 0, 0)];
  const header = words(id, flags, Number(question.length > 0), records.length, 0, Number(edns !== null));
  return Buffer.concat([header, question, ...records, ...opt]);
}

export function buildUpstreamQuery(query: Query, id: number): Buffer {
  return build(query, id, query.flags & (RD | AD | CD), []);
}

/** Of `addresses`, those of the type that was asked for are given. */
export function buildAnswer(query: Query, code: number, addresses: readonly Address[] = []): Buffer {
  const wantedBytes = query.type === TYPE_A ? 4 : query.type === TYPE_AAAA ? 16 : 0;
  const records = addresses
    .filter((address) => addressBytes(address) === wantedBytes)
    .map((address) => {
      const data = new DataView(new ArrayBuffer(wantedBytes));
      writeAddress(data, 0, address);
      const start = words(POINTER_TO_QUESTION, query.type, CLASS_IN, 0, OWN_TTL_SECONDS, wantedBytes);
      return Buffer.concat([start, new Uint8Array(data.buffer)]);
    });
  return build(query, query.id, QR | RA | (query.flags & (OPCODE | RD | CD)) | code, records);
}

/** RFC 2181 §9: an answer that does not fit is left out whole, and asked for again over TCP. */
export function fitForUdp(query: Query, answer: Buffer): Buffer {
  return answer.length <= query.udpBytes ? answer : build(query, query.id, answer.readUInt16BE(2) | TC, []);
}

/** RFC 5452 §9.1. A server that refuses a query may leave the question out. */
export function isAnswerTo(query: Query, id: number, bytes: Buffer): boolean {
  if (bytes.length < HEADER_BYTES || bytes.readUInt16BE(0) !== id || !(bytes.readUInt16BE(2) & QR)) return false;
  if (bytes.readUInt16BE(4) === 0) return bytes.readUInt16BE(6) === 0;
  const repeated = bytes.toString('latin1', HEADER_BYTES, HEADER_BYTES + query.question.length);
  return repeated.toLowerCase() === query.question.toString('latin1').toLowerCase();
}

export function codeOf(answer: Buffer): number {
  return answer.readUInt16BE(2) & RCODE;
}

export function isTruncated(answer: Buffer): boolean {
  return (answer.readUInt16BE(2) & TC) !== 0;
}

export interface Finding {
  /** Those that the question's CNAMEs led to. */
  readonly aliases: string[];
  readonly addresses: { readonly address: Address; readonly ttl: number }[];
}

/** The addresses that an answer gives for its question. Records about other names count for nothing. */
export function findAddresses(answer: Buffer): Finding {
  const { questions = [], answers = [] } = decode(answer);
  const chain = [questions[0]?.name.toLowerCase() ?? ''];
  const of = (name: string | undefined): dnsPacket.Answer[] =>
    answers.filter((each) => each.name.toLowerCase() === name);
  for (let link; chain.length <= MOST_CNAMES && (link = of(chain.at(-1)).find((each) => each.type === 'CNAME'));) {
    chain.push((link as dnsPacket.StringAnswer).data.toLowerCase());
  }
  const addresses = [...new Set(chain)].flatMap(of).flatMap((record) => {
    if (record.type !== 'A' && record.type !== 'AAAA') return [];
    const address = readAddress(record.data);
    return address === null ? [] : { address, ttl: record.ttl ?? 0 };
  });
  return { aliases: chain.slice(1), addresses };
}

function decode(answer: Buffer): dnsPacket.Packet {
  try {
    return dnsPacket.decode(answer);
  } catch {
    return {};
  }
}

/** Over TCP each message comes after its length (RFC 1035 §4.2.2). */
export function withLength(message: Buffer): Buffer {
  return Buffer.concat([words(message.length), message]);
}

/** Null until the first message is whole. */
export function splitMessage(bytes: Buffer): [message: Buffer, rest: Buffer] | null {
  const end = bytes.length < 2 ? Infinity : 2 + bytes.readUInt16BE(0);
  return end > bytes.length ? null : [bytes.subarray(2, end), bytes.subarray(end)];
}
