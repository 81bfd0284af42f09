// The valid frames that the fuzzer starts from.
import { foldSum, sumBytes } from '../../mbuf/internal.js';
import { pseudoHeaderSum } from '../../stack/ip/checksum.js';
import {
  IP_HEADER_BYTES,
  IPPROTO_ICMP,
  IPPROTO_ICMPV6,
  IPPROTO_IGMP,
  IPPROTO_TCP,
  IPPROTO_UDP,
  IPV6_HEADER_BYTES,
} from '../../stack/ip/protocols.js';
import { IP_MORE_FRAGMENTS, Ipv4Header } from '../../stack/ipv4/header.js';
import { skipExtensions } from '../../stack/ipv6/extensions.js';
import { Ipv6Header } from '../../stack/ipv6/header.js';
import {
  ETHERNET_HEADER_BYTES,
  ETHERTYPE_ARP,
  ETHERTYPE_IP,
  ETHERTYPE_IPV6,
  ETHERTYPE_OFFSET,
} from '../../stack/net/ethernet.js';

export const STACK_ADDRESS = 0x0a000001;
export const PEER_ADDRESS = 0x0a000002;
export const STACK_MAC = '02:00:00:00:00:01';
export const IP_START = ETHERNET_HEADER_BYTES;

/** The stack's address, then the peer's. */
export const MACS = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
const CHECKSUM_OFFSETS: Partial<Record<number, number>> = {
  [IPPROTO_ICMP]: 2,
  [IPPROTO_IGMP]: 2,
  [IPPROTO_ICMPV6]: 2,
  [IPPROTO_TCP]: 16,
  [IPPROTO_UDP]: 6,
};

export const be16 = (value: number): number[] => [(value >> 8) & 0xff, value & 0xff];
export const be32 = (value: number): number[] => [
  value >>> 24,
  (value >> 16) & 0xff,
  (value >> 8) & 0xff,
  value & 0xff,
];

/** Of IP or of TCP. */
function headerLengthWith(options: number[]): number {
  return 20 + ((options.length + 3) & ~3);
}

export function arpFrame(operation: number, sender: number, target: number): Buffer {
  const fixed = [...be16(ETHERTYPE_ARP), 0, 1, ...be16(ETHERTYPE_IP), 6, 4, 0, operation];
  return Buffer.from(MACS.concat(fixed, MACS.slice(6), be32(sender), MACS.slice(0, 6), be32(target)));
}

export interface IpFields {
  tos?: number;
  ttl?: number;
  id?: number;
  fragment?: number;
  destination?: number;
  options?: number[];
}

export function ipFrame(protocol: number, payload: Buffer, fields: IpFields = {}): Buffer {
  const { options = [] } = fields;
  const header = new Ipv4Header();
  header.tos = fields.tos ?? 0;
  header.id = fields.id ?? 0;
  header.fragment = fields.fragment ?? 0;
  header.ttl = fields.ttl ?? 64;
  header.protocol = protocol;
  header.source = PEER_ADDRESS;
  header.destination = fields.destination ?? STACK_ADDRESS;
  header.headerLength = headerLengthWith(options);
  header.totalLength = header.headerLength + payload.length;
  const frame = Buffer.allocUnsafe(IP_START + header.totalLength).fill(0, 0, IP_START + header.headerLength);
  frame.set(MACS);
  frame.writeUint16BE(ETHERTYPE_IP, ETHERTYPE_OFFSET);
  header.write(new DataView(frame.buffer, frame.byteOffset), IP_START);
  frame.set(options, IP_START + 20);
  frame.set(payload, IP_START + header.headerLength);
  repairChecksums(frame);
  return frame;
}

/** Cuts a frame of `ipFrame` into fragments of `size` bytes, a multiple of 8. */
export function fragmentsOf(frame: Buffer, size: number, id: number): Buffer[] {
  const payload = frame.subarray(IP_START + (frame.readUint8(IP_START) & 0xf) * 4);
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const start = index * size;
    const fragment = (start >> 3) | (start + size < payload.length ? IP_MORE_FRAGMENTS : 0);
    return ipFrame(frame.readUint8(IP_START + 9), payload.subarray(start, start + size), {
      id,
      fragment,
      destination: frame.readInt32BE(IP_START + 16),
    });
  });
}

export function icmpMessage(type: number, code: number, rest: number, body: Buffer): Buffer {
  return Buffer.concat([Buffer.from([type, code, 0, 0, ...be32(rest)]), body]);
}

export function udpDatagram(from: number, to: number, length: number): Buffer {
  return Buffer.concat([Buffer.from([...be16(from), ...be16(to), ...be16(8 + length)])], 8 + length);
}

export interface TcpFields {
  seq: number;
  ack: number;
  flags: number;
  window: number;
  options: number[];
  length: number;
}

export function tcpSegment(from: number, to: number, fields: TcpFields): Buffer {
  const options = fields.options.slice(0, 40);
  const headerLength = headerLengthWith(options);
  const segment = Buffer.allocUnsafe(headerLength + fields.length).fill(0);
  segment.writeUint16BE(from, 0);
  segment.writeUint16BE(to, 2);
  segment.writeInt32BE(fields.seq | 0, 4);
  segment.writeInt32BE(fields.ack | 0, 8);
  segment.writeUint16BE((headerLength << 10) | fields.flags, 12);
  segment.writeUint16BE(fields.window, 14);
  segment.set(options, 20);
  return segment;
}

/** Null unless the frame holds all of its IP headers. */
export function ipHeaderOf(frame: Buffer): Ipv4Header | Ipv6Header | null {
  const room = frame.length - IP_START;
  const type = room < IP_HEADER_BYTES ? 0 : frame.readUint16BE(ETHERTYPE_OFFSET);
  if (type !== ETHERTYPE_IP && (type !== ETHERTYPE_IPV6 || room < IPV6_HEADER_BYTES)) return null;
  const view = new DataView(frame.buffer, frame.byteOffset + IP_START, room);
  const header = type === ETHERTYPE_IP ? new Ipv4Header().read(view, 0) : new Ipv6Header().read(view, 0, '');
  return (header instanceof Ipv6Header ? skipExtensions(view, header) : header.headerLength <= room) ? header : null;
}

/** Makes the checksums right for whatever the frame now says, as far as its lengths allow. */
export function repairChecksums(frame: Buffer): void {
  const header = ipHeaderOf(frame);
  if (header === null) return;
  const view = new DataView(frame.buffer, frame.byteOffset + IP_START, frame.length - IP_START);
  const { headerLength, protocol } = header;
  if (header instanceof Ipv4Header) {
    view.setUint16(10, 0);
    view.setUint16(10, sumBytes(view, 0, headerLength) ^ 0xffff);
  }

  const length = Math.min(header.totalLength, view.byteLength) - headerLength;
  const field = CHECKSUM_OFFSETS[protocol];
  if (field === undefined || field + 2 > length || header.isFragment) return;
  view.setUint16(headerLength + field, 0);
  const pseudo = protocol === IPPROTO_ICMP || protocol === IPPROTO_IGMP ? 0 : pseudoHeaderSum(header, length);
  const checksum = foldSum(pseudo + sumBytes(view, headerLength, length)) ^ 0xffff;
  // For UDP, zero would mean that there is none.
  view.setUint16(headerLength + field, checksum === 0 && protocol === IPPROTO_UDP ? 0xffff : checksum);
}
