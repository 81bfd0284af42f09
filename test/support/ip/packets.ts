// ARP, IPv4, ICMP and UDP as bytes. It shares no code with the stack, so that a fault there cannot hide itself.
import { address } from '../tcp/wire.js';

export const [STACK, PEER] = ['10.0.0.1', '10.0.0.2'];
export const [STACK_MAC, PEER_MAC, EVERYONE] = ['02:00:00:00:00:01', '02:00:00:00:00:02', 'ff:ff:ff:ff:ff:ff'];
export const [ICMP, IGMP, TCP, UDP] = [1, 2, 6, 17];

export const mac = (text: string) => Buffer.from(text.replaceAll(':', ''), 'hex');
export const macAt = (bytes: Buffer, at: number) => bytes.toString('hex', at, at + 6).replace(/..\B/g, '$&:');
export const addressAt = (bytes: Buffer, at: number) => bytes.subarray(at, at + 4).join('.');

/** Numbers are 16-bit words. */
export function join(...parts: (number | Buffer)[]): Buffer {
  return Buffer.concat(parts.map((part) => (typeof part === 'number' ? Buffer.from([part >> 8, part]) : part)));
}

/** The ones' complement sum. */
export function sumOf(bytes: Buffer): number {
  let total = bytes.length % 2 === 1 ? bytes.at(-1) << 8 : 0;
  for (let at = 0; at + 1 < bytes.length; at += 2) total += bytes.readUInt16BE(at);
  return total === 0 ? 0 : ((total - 1) % 0xffff) + 1;
}

export function withChecksum(bytes: Buffer, at: number, alsoCovered = join()): Buffer {
  bytes.writeUInt16BE(0xffff - sumOf(join(alsoCovered, bytes)), at);
  return bytes;
}

/** A copy with one byte changed. */
export function corrupt(frame: Buffer, at: number, mask = 0x10): Buffer {
  const copy = Buffer.from(frame);
  copy[at < 0 ? copy.length + at : at] ^= mask;
  return copy;
}

export function ethernet(type: number, payload: Buffer, { toMac = STACK_MAC, fromMac = PEER_MAC, vlan } = {}): Buffer {
  return join(mac(toMac), mac(fromMac), ...(vlan === undefined ? [] : [0x8100, vlan]), type, payload);
}

export function arp({ reply = false, from = PEER, fromMac = PEER_MAC, to = STACK, ...link } = {}): Buffer {
  const body = join(1, 0x800, 0x604, reply ? 2 : 1, mac(fromMac), address(from), 0, 0, 0, address(to));
  return ethernet(0x806, body, { toMac: reply ? STACK_MAC : EVERYONE, fromMac, ...link });
}

export function ip(protocol: number, payload: Buffer, fields = {}): Buffer {
  const { from = PEER, to = STACK, options = [], version = 4, words = 5 + options.length / 4 } = fields;
  const { tos = 0, id = 1, offset = 0, more = false, ttl = 64, length = 20 + options.length + payload.length } = fields;
  const flags = (fields.dontFragment ? 0x4000 : 0) | (more ? 0x2000 : 0);
  const start = join((version << 12) | (words << 8) | tos, length, id, flags | (offset / 8));
  const header = join(start, (ttl << 8) | protocol, 0, address(from), address(to), Buffer.from(options));
  return ethernet(0x800, join(withChecksum(header, 10), payload), fields);
}

export function datagram(data: string | Buffer, fields = {}): Buffer {
  const { from = PEER, to = STACK, fromPort = 5000, port = 7, udpLength = 8 + data.length, checksum } = fields;
  const bytes = join(fromPort, port, udpLength, checksum ?? 0, Buffer.from(data));
  return checksum === undefined ? withChecksum(bytes, 6, join(address(from), address(to), UDP, udpLength)) : bytes;
}

export const udp = (data: string | Buffer, fields = {}) => ip(UDP, datagram(data, fields), fields);

export function icmp(type: number, code: number, body: Buffer, { rest = 0, ...fields } = {}): Buffer {
  return ip(ICMP, withChecksum(join((type << 8) | code, 0, rest >>> 16, rest & 0xffff, body), 2), fields);
}

export function fragments(protocol: number, payload: Buffer, size: number, fields = {}): Buffer[] {
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const [offset, end] = [index * size, (index + 1) * size];
    return ip(protocol, payload.subarray(offset, end), { ...fields, offset, more: end < payload.length });
  });
}

/** All that a frame says, as one flat object. `valid` is whether its checksums are right. */
export function decode(frame: Buffer) {
  const link = { toMac: macAt(frame, 0), fromMac: macAt(frame, 6) };
  if (frame.readUInt16BE(12) === 0x806) {
    const kind = frame[21] === 1 ? 'request' : 'reply';
    return { ...link, arp: kind, senderMac: macAt(frame, 22), from: addressAt(frame, 28), to: addressAt(frame, 38) };
  }
  const packet = frame.subarray(14, 14 + frame.readUInt16BE(16));
  const headerLength = (packet[0] & 0xf) * 4;
  const header = {
    ...link,
    packet,
    tos: packet[1],
    id: packet.readUInt16BE(4),
    more: (packet[6] & 0x20) !== 0,
    offset: (packet.readUInt16BE(6) & 0x1fff) * 8,
    ttl: packet[8],
    protocol: packet[9],
    from: addressAt(packet, 12),
    to: addressAt(packet, 16),
    options: [...packet.subarray(20, headerLength)],
    payload: packet.subarray(headerLength),
    valid: sumOf(packet.subarray(0, headerLength)) === 0xffff,
  };
  return header.more || header.offset > 0 ? header : decodePayload(header);
}

function decodePayload(header) {
  const { protocol, payload, packet } = header;
  const isControl = protocol === ICMP || protocol === IGMP;
  const pseudoHeader = isControl ? join() : join(packet.subarray(12, 20), protocol, payload.length);
  const common = { ...header, valid: header.valid && sumOf(join(pseudoHeader, payload)) === 0xffff };
  const data = payload.subarray(8);
  if (isControl) return { ...common, type: payload[0], code: payload[1], rest: payload.readUInt32BE(4), data };
  const ports = { fromPort: payload.readUInt16BE(0), port: payload.readUInt16BE(2) };
  return protocol === UDP ? { ...common, ...ports, checksum: payload.readUInt16BE(6), data, text: `${data}` } : common;
}

/** The packet that decoded fragments make, if they are in order. */
export function reassemble(pieces) {
  const payload = Buffer.alloc(pieces.at(-1).offset + pieces.at(-1).payload.length);
  for (const piece of pieces) piece.payload.copy(payload, piece.offset);
  return decodePayload({ ...pieces[0], payload, valid: pieces.every(({ valid }) => valid) });
}
