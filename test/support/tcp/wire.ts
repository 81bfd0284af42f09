// Ethernet, IP and TCP as bytes. It shares no code with the stack, so that a fault there cannot hide itself.
export const [FIN, SYN, RST, PSH, ACK, URG, ECE, CWR] = [1, 2, 4, 8, 16, 32, 64, 128];
export const [ECT, CE] = [2, 3];
export const PEER_MAC = Buffer.from([2, 0, 0, 0, 0, 2]);
export const STACK_MAC = Buffer.from([2, 0, 0, 0, 0, 1]);
const [ICMP, TCP, ICMPV6] = [1, 6, 58];

const u16 = (value: number) => [(value >> 8) & 0xff, value & 0xff];
const u32 = (value: number) => [...u16(value >> 16), ...u16(value)];

/** Of IPv6 addresses, only those like fd00::1. */
export function address(text: string): Buffer {
  if (!text.includes(':')) return Buffer.from(text.split('.').map(Number));
  const [first, last] = text.split('::').map((group) => u16(parseInt(group, 16)));
  return Buffer.from([...first, ...Buffer.alloc(12), ...last]);
}

const isIpv6 = (packet: Buffer) => packet[0] >> 4 === 6;
export const ipHeaderBytes = (packet: Buffer) => (isIpv6(packet) ? 40 : 20);

function sum(bytes: Buffer): number {
  let total = 0;
  for (let at = 0; at < bytes.length; at++) total += at % 2 === 0 ? bytes[at] * 256 : bytes[at];
  return total % 0xffff || 0xffff;
}

function pseudoHeader(source: Buffer, destination: Buffer, length: number, protocol = TCP): Buffer {
  return Buffer.from([...source, ...destination, 0, protocol, ...u16(length)]);
}

function ipv6Frame(source: Buffer, destination: Buffer, protocol: number, payload: Buffer, ecn = 0): Buffer {
  const header = [0x86, 0xdd, 0x60, ecn << 4, 0, 0, ...u16(payload.length), protocol, 255, ...source, ...destination];
  return Buffer.concat([STACK_MAC, PEER_MAC, Buffer.from(header), payload]);
}

function icmpv6Frame(source: Buffer, destination: Buffer, icmp: Buffer): Buffer {
  icmp.writeUInt16BE(0xffff - sum(Buffer.concat([pseudoHeader(source, destination, icmp.length, ICMPV6), icmp])), 2);
  return ipv6Frame(source, destination, ICMPV6, icmp);
}

function ipFrame(source: Buffer, destination: Buffer, protocol: number, payload: Buffer, ecn = 0, options = []) {
  if (source.length === 16) return ipv6Frame(source, destination, protocol, payload, ecn);
  const length = 20 + options.length;
  const fixed = [0x40 + length / 4, ecn, ...u16(length + payload.length), 0, 0, 0x40, 0, 64, protocol, 0, 0];
  const header = Buffer.from([...fixed, ...source, ...destination, ...options]);
  header.writeUInt16BE(0xffff - sum(header), 10);
  return Buffer.concat([STACK_MAC, PEER_MAC, Buffer.from([8, 0]), header, payload]);
}

function encodeOptions({ mss, windowScale, sackPermitted, tsVal, tsEcr, sack = [], options = [] }): number[] {
  const bytes = [...options];
  if (mss !== undefined) bytes.push(2, 4, ...u16(mss));
  if (windowScale !== undefined) bytes.push(3, 3, windowScale);
  if (sackPermitted) bytes.push(4, 2);
  if (tsVal !== undefined) bytes.push(8, 10, ...u32(tsVal), ...u32(tsEcr));
  if (sack.length > 0) bytes.push(5, 2 + 8 * sack.length, ...sack.flat().flatMap(u32));
  while (bytes.length % 4 !== 0) bytes.push(0);
  return bytes;
}

export function encodeSegment(segment): Buffer {
  const { source, destination, sourcePort, destinationPort, seq, ack, flags, window, payload } = segment;
  const options = encodeOptions(segment);
  const words = segment.dataOffset ?? 5 + options.length / 4;
  const header = [...u16(sourcePort), ...u16(destinationPort), ...u32(seq), ...u32(ack), words << 4, flags];
  header.push(...u16(window), 0, 0, ...u16(segment.urgent ?? 0), ...options);
  const tcp = Buffer.concat([Buffer.from(header), payload]);
  const checksum = 0xffff - sum(Buffer.concat([pseudoHeader(source, destination, tcp.length), tcp]));
  tcp.writeUInt16BE(segment.badChecksum ? checksum ^ 0x0101 : checksum, 16);
  const frame = ipFrame(source, destination, TCP, tcp, segment.ecn, segment.ipOptions);
  // As Ethernet does, but not with zeroes: those would leave a checksum unchanged.
  return Buffer.concat([frame, Buffer.alloc(Math.max(0, 60 - frame.length), 0x55)]);
}

/** An ICMP error about `packet`, which is from its IP header on. */
export function encodeIcmpError(packet: Buffer, { type, code, mtu = 0 }): Buffer {
  const icmp = Buffer.from([type, code, 0, 0, ...u32(mtu), ...packet.subarray(0, ipHeaderBytes(packet) + 8)]);
  if (isIpv6(packet)) return icmpv6Frame(packet.subarray(24, 40), packet.subarray(8, 24), icmp);
  icmp.writeUInt16BE(0xffff - sum(icmp), 2);
  return ipFrame(packet.subarray(16, 20), packet.subarray(12, 16), ICMP, icmp);
}

/** The reply to a frame, if it is an ARP request for another host. */
export function answerArp(frame: Buffer): Buffer | null {
  const [asker, wanted] = [frame.subarray(28, 32), frame.subarray(38, 42)];
  if (frame.readUInt16BE(12) !== 0x806 || frame[21] !== 1 || asker.equals(wanted)) return null;
  const header = Buffer.from([8, 6, 0, 1, 8, 0, 6, 4, 0, 2]);
  return Buffer.concat([STACK_MAC, PEER_MAC, header, PEER_MAC, wanted, STACK_MAC, asker]);
}

/** The same for a neighbour solicitation. */
export function answerSolicitation(frame: Buffer): Buffer | null {
  if (frame.readUInt16BE(12) !== 0x86dd || frame[20] !== ICMPV6 || frame[54] !== 135) return null;
  const [asker, wanted] = [frame.subarray(22, 38), frame.subarray(62, 78)];
  return icmpv6Frame(wanted, asker, Buffer.from([136, 0, 0, 0, 0x60, 0, 0, 0, ...wanted, 2, 1, ...PEER_MAC]));
}

function decodeIp(packet: Buffer) {
  if (isIpv6(packet)) {
    return {
      addresses: [packet.subarray(8, 24), packet.subarray(24, 40)],
      tcp: packet.subarray(40, 40 + packet.readUInt16BE(4)),
      ecn: (packet[1] >> 4) & 3,
      ttl: packet[7],
    };
  }
  if (sum(packet.subarray(0, 20)) !== 0xffff) throw new Error('the stack sent a bad header checksum');
  return {
    addresses: [packet.subarray(12, 16), packet.subarray(16, 20)],
    tcp: packet.subarray(20, packet.readUInt16BE(2)),
    source: packet.subarray(12, 16).join('.'),
    ecn: packet[1] & 3,
    dontFragment: (packet[6] & 0x40) !== 0,
    ttl: packet[8],
  };
}

function decodeOptions(bytes: Buffer) {
  const found = { mss: undefined, windowScale: undefined, sackPermitted: false, tsVal: undefined, tsEcr: undefined };
  const sack = [];
  for (let at = 0; at < bytes.length && bytes[at] !== 0; at += bytes[at] === 1 ? 1 : bytes[at + 1]) {
    const [kind, length] = bytes.subarray(at);
    if (kind === 1) continue;
    if (!(length >= 2 && at + length <= bytes.length)) throw new Error(`option ${kind} has the length ${length}`);
    if (kind === 2) found.mss = bytes.readUInt16BE(at + 2);
    if (kind === 3) found.windowScale = bytes[at + 2];
    if (kind === 4) found.sackPermitted = true;
    if (kind === 8) [found.tsVal, found.tsEcr] = [bytes.readUInt32BE(at + 2), bytes.readUInt32BE(at + 6)];
    for (let edge = at + 2; kind === 5 && edge < at + length; edge += 8) {
      sack.push([bytes.readUInt32BE(edge), bytes.readUInt32BE(edge + 4)]);
    }
  }
  return { ...found, sack };
}

/** Null if the frame is not TCP. With `offloaded`, its checksum field must hold the sum of the pseudo-header. */
export function decodeSegment(frame: Buffer, offloaded: boolean) {
  const packet = frame.subarray(14);
  const type = frame.readUInt16BE(12);
  if (!(type === 0x86dd && packet[6] === TCP) && !(type === 0x800 && packet[9] === TCP)) return null;
  const { addresses, tcp, ...ip } = decodeIp(packet);
  const pseudo = pseudoHeader(addresses[0], addresses[1], tcp.length);
  const valid = offloaded ? tcp.readUInt16BE(16) === sum(pseudo) : sum(Buffer.concat([pseudo, tcp])) === 0xffff;
  if (!valid) throw new Error('the stack sent a bad checksum');
  const headerLength = (tcp[12] >> 4) * 4;
  return {
    packet,
    ...ip,
    sourcePort: tcp.readUInt16BE(0),
    destinationPort: tcp.readUInt16BE(2),
    seq: tcp.readUInt32BE(4),
    ack: tcp.readUInt32BE(8),
    flags: tcp[13],
    window: tcp.readUInt16BE(14),
    ...decodeOptions(tcp.subarray(20, headerLength)),
    headerBytes: ipHeaderBytes(packet) + headerLength,
    payload: tcp.subarray(headerLength),
  };
}

/** Cuts a burst into segments, as an interface with TSO does. */
export function cutBurst(burst, size: number) {
  return Array.from({ length: Math.ceil(burst.payload.length / size) }, (_, index) => ({
    ...burst,
    seq: (burst.seq + index * size) >>> 0,
    flags: (index + 1) * size < burst.payload.length ? burst.flags & ~(FIN | PSH) : burst.flags,
    payload: burst.payload.subarray(index * size, (index + 1) * size),
  }));
}

/** The bytes of a test stream from `offset` on. No two nearby stretches are alike. */
export function pattern(offset: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  for (let at = 0; at < length; at++) bytes[at] = 33 + ((Math.imul(offset + at, 0x9e3779b1) >>> 16) % 94);
  return bytes;
}
