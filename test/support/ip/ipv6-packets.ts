// IPv6, ICMPv6 and neighbour discovery as bytes. It shares no code with the stack.
import { SocketAddress } from 'node:net';
import { ethernet, join, mac, macAt, PEER_MAC, STACK_MAC, sumOf, UDP, withChecksum } from './packets.js';

export const [STACK6, PEER6, ROUTER] = ['fd00::1', 'fd00::2', 'fe80::99'];
export const ROUTER_MAC = '02:00:00:00:00:99';
export const [HOP_BY_HOP, ROUTING, FRAGMENT, ICMP6, DESTINATION] = [0, 43, 44, 58, 60];
export const [SOLICITED, OVERRIDE, IS_ROUTER] = [0x4000_0000, 0x2000_0000, 0x8000_0000];

export function address6(text: string): Buffer {
  const [head, tail = []] = text.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail];
  return join(...groups.map((group) => parseInt(group, 16)));
}

export function address6At(bytes: Buffer, at: number): string {
  const address = bytes.toString('hex', at, at + 16).replace(/....\B/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

export const long = (value: number) => join(Math.floor(value / 0x1_0000), value % 0x1_0000);
export const groupMac = (group: string) => `33:33:${macAt(address6(group), 10).slice(6)}`;

export function solicitedNode(text: string): string {
  return address6At(join(address6('ff02::1:ff00:0').subarray(0, 13), address6(text).subarray(13)), 0);
}

/** Each of `headers` is an extension header's protocol, and its bytes after the first two. */
export function ip6(protocol: number, payload: Buffer, fields = {}): Buffer {
  const { from = PEER6, to = STACK6, headers = [], version = 6, tos = 0, ttl = 64 } = fields;
  const protocols = [...headers.map(([each]) => each), protocol];
  const chain = headers.map(([, rest], at) => join((protocols[at + 1] << 8) | ((rest.length + 2) / 8 - 1), rest));
  const rest = join(...chain, payload);
  const start = join((version << 12) | (tos << 4), 0, fields.length ?? rest.length, (protocols[0] << 8) | ttl);
  const toMac = to.startsWith('ff') ? groupMac(to) : STACK_MAC;
  return ethernet(0x86dd, join(start, address6(from), address6(to), rest), { toMac, ...fields });
}

/** A header of these option bytes, padded. */
export function withOptions(protocol: number, ...bytes: number[]) {
  return [protocol, Buffer.concat([Buffer.from(bytes)], Math.ceil((bytes.length + 2) / 8) * 8 - 2)];
}

export const ROUTER_ALERT = withOptions(HOP_BY_HOP, 5, 2, 0, 0);
export const fragmentHeader = (offset: number, more: boolean, id = 1) => [FRAGMENT, join(offset | +more, long(id))];

const pseudoHeader = (protocol: number, length: number, { from = PEER6, to = STACK6 }) =>
  join(address6(from), address6(to), protocol, length);

export function datagram6(data: string | Buffer, fields = {}): Buffer {
  const { fromPort = 5000, port = 7, checksum } = fields;
  const bytes = join(fromPort, port, 8 + data.length, checksum ?? 0, Buffer.from(data));
  return checksum === undefined ? withChecksum(bytes, 6, pseudoHeader(UDP, bytes.length, fields)) : bytes;
}

export const udp6 = (data: string | Buffer, fields = {}) => ip6(UDP, datagram6(data, fields), fields);

export function message6(type: number, code: number, body: Buffer, { rest = 0, ...fields } = {}): Buffer {
  return withChecksum(join((type << 8) | code, 0, long(rest), body), 2, pseudoHeader(ICMP6, 8 + body.length, fields));
}

export const icmp6 = (type, code, body, fields = {}) => ip6(ICMP6, message6(type, code, body, fields), fields);

export function fragments6(protocol: number, payload: Buffer, size: number, { id, headers = [], ...fields } = {}) {
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const [offset, end] = [index * size, (index + 1) * size];
    const chain = [...headers, fragmentHeader(offset, end < payload.length, id)];
    return ip6(protocol, payload.subarray(offset, end), { ...fields, headers: chain });
  });
}

/** An option of neighbour discovery, padded. */
export function option(type: number, ...parts: (number | Buffer)[]): Buffer {
  const units = Math.ceil((2 + join(...parts).length) / 8);
  return Buffer.concat([join((type << 8) | units, ...parts)], 8 * units);
}

/** A `mac` of null leaves that option out. */
function discovery(type, fixed, macOption, { code = 0, options = [], fromMac = PEER_MAC, ...fields }): Buffer {
  const named = fields.mac === null ? [] : [option(macOption, mac(fields.mac ?? fromMac))];
  return icmp6(type, code, join(fixed, ...options, ...named), { ttl: 255, fromMac, ...fields });
}

export const solicitation = ({ target = STACK6, ...fields } = {}) =>
  discovery(135, address6(target), 1, { to: solicitedNode(target), ...fields });

export const advert = ({ target = PEER6, flags = SOLICITED | OVERRIDE, ...fields } = {}) =>
  discovery(136, address6(target), 2, { from: target, rest: flags, ...fields });

/** Lifetimes are in seconds. */
export function routerAdvert({ lifetime = 1800, hopLimit = 0, reachableMs = 0, retryMs = 0, ...fields } = {}): Buffer {
  const sender = { from: ROUTER, fromMac: ROUTER_MAC, to: 'ff02::1', rest: hopLimit * 2 ** 24 + lifetime };
  return discovery(134, join(long(reachableMs), long(retryMs)), 1, { ...sender, ...fields });
}

export function prefix(text: string, { length = 64, flags = 0xc0, valid = 86_400, preferred = valid } = {}): Buffer {
  return option(3, (length << 8) | flags, long(valid), long(preferred), long(0), address6(text));
}

export const mtuOption = (mtu: number) => option(5, 0, long(mtu));
export const nameServers = (lifetime: number, ...all) => option(25, 0, long(lifetime), ...all.map(address6));

export function searchList(lifetime: number, ...names: string[]): Buffer {
  const labels = names.flatMap((name) => [...name.split('.'), '']);
  return option(31, 0, long(lifetime), ...labels.map((label) => join(Buffer.of(label.length), Buffer.from(label))));
}

/** All that a frame says, as one flat object. `valid` is whether its checksum is right. */
export function decode6(frame: Buffer) {
  const packet = frame.subarray(14, 54 + frame.readUInt16BE(18));
  const header = {
    toMac: macAt(frame, 0),
    fromMac: macAt(frame, 6),
    packet,
    tos: (packet.readUInt16BE(0) >> 4) & 0xff,
    protocol: packet[6],
    ttl: packet[7],
    from: address6At(packet, 8),
    to: address6At(packet, 24),
    payload: packet.subarray(40),
  };
  const { protocol, payload } = header;
  const inner = { ...header, protocol: payload[0], payload: payload.subarray(8) };
  if (protocol === HOP_BY_HOP) return decodePayload({ ...inner, routerAlert: payload.readUInt32BE(2) === 0x0502_0000 });
  if (protocol !== FRAGMENT) return decodePayload(header);
  return { ...inner, offset: payload.readUInt16BE(2) & ~7, more: (payload[3] & 1) === 1, id: payload.readUInt32BE(4) };
}

function decodePayload(header) {
  const { protocol, payload } = header;
  const valid = sumOf(join(pseudoHeader(protocol, payload.length, header), payload)) === 0xffff;
  const data = payload.subarray(8);
  if (protocol === UDP) {
    return {
      ...header,
      valid,
      fromPort: payload.readUInt16BE(0),
      port: payload.readUInt16BE(2),
      data,
      text: `${data}`,
    };
  }
  if (protocol !== ICMP6) return { ...header, valid };
  const message = { ...header, valid, type: payload[0], code: payload[1], rest: payload.readUInt32BE(4), data };
  if (message.type === 133) return { ...message, ...decodeOption(data) };
  const hasTarget = message.type === 135 || message.type === 136;
  return hasTarget ? { ...message, target: address6At(data, 0), ...decodeOption(data.subarray(16)) } : message;
}

function decodeOption(first: Buffer) {
  return { mac: first[0] === 1 || first[0] === 2 ? macAt(first, 2) : null };
}

/** The packet that decoded fragments make, if they are in order. */
export function reassemble6(pieces) {
  return decodePayload({ ...pieces[0], payload: join(...pieces.map(({ payload }) => payload)) });
}
