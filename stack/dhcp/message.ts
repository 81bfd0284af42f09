// The DHCP message for Ethernet (RFC 2131 §2), and its options (RFC 2132, RFC 3396).
import { ANY_ADDRESS } from '../net/address.js';
import { Mac } from '../net/mac.js';

export const DHCP_SERVER_PORT = 67;
export const DHCP_CLIENT_PORT = 68;

/** RFC 2132 §9.6. */
export const MessageType = {
  discover: 1,
  offer: 2,
  request: 3,
  decline: 4,
  ack: 5,
  nak: 6,
  release: 7,
  inform: 8,
} as const;

/** RFC 2132, but for domainSearch (RFC 3397) and classlessRoutes (RFC 3442). */
export const Option = {
  subnetMask: 1,
  router: 3,
  nameServers: 6,
  hostName: 12,
  domainName: 15,
  mtu: 26,
  requestedAddress: 50,
  leaseTime: 51,
  overload: 52,
  messageType: 53,
  serverId: 54,
  parameterList: 55,
  message: 56,
  maxMessageSize: 57,
  renewalTime: 58,
  rebindingTime: 59,
  clientId: 61,
  domainSearch: 119,
  classlessRoutes: 121,
} as const;

const BOOTREQUEST = 1;
const BOOTREPLY = 2;
const REPLIES: readonly number[] = [MessageType.offer, MessageType.ack, MessageType.nak];
/** Hardware type 1, with addresses of 6 bytes. */
const ETHERNET = 0x0106;
const BROADCAST_FLAG = 0x8000;
const MAGIC_COOKIE = 0x6382_5363;
const PAD = 0;
const END = 255;
const MAX_OPTION_BYTES = 255;
/** Relay agents may drop anything shorter (RFC 1542 §2.1). */
const MIN_MESSAGE_BYTES = 300;

/** Where each field starts. */
const AT = {
  op: 0,
  hardware: 1,
  xid: 4,
  secs: 8,
  flags: 10,
  ciaddr: 12,
  yiaddr: 16,
  giaddr: 24,
  chaddr: 28,
  sname: 44,
  file: 108,
  cookie: 236,
  options: 240,
} as const;

/** The options of a message that was read. One of the wrong length counts as absent. */
export class DhcpOptions {
  private readonly values = new Map<number, Buffer>();

  bytes(code: number): Buffer | null {
    return this.values.get(code) ?? null;
  }

  uint8(code: number): number | null {
    return this.sized(code, 1)?.readUInt8() ?? null;
  }

  uint16(code: number): number | null {
    return this.sized(code, 2)?.readUInt16BE() ?? null;
  }

  uint32(code: number): number | null {
    return this.sized(code, 4)?.readUInt32BE() ?? null;
  }

  address(code: number): number | null {
    return this.sized(code, 4)?.readInt32BE() ?? null;
  }

  addresses(code: number): number[] {
    const value = this.bytes(code);
    if (value === null || value.length % 4 !== 0) return [];
    return Array.from({ length: value.length / 4 }, (_, index) => value.readInt32BE(4 * index));
  }

  /** Some senders end a text with NULs (RFC 2132 §2). */
  text(code: number): string | null {
    return this.bytes(code)?.toString('latin1').split('\0', 1)[0] ?? null;
  }

  /** Adds the options of one field, joining the parts of a long one (RFC 3396 §7). False if one overruns the field. */
  readField(field: Buffer): boolean {
    for (let at = 0; at < field.length;) {
      const code = field.readUInt8(at++);
      if (code === END) break;
      if (code === PAD) continue;
      const end = at + 1 + (field[at] ?? 0);
      if (end > field.length) return false;
      const [earlier, part] = [this.values.get(code), field.subarray(at + 1, end)];
      this.values.set(code, Buffer.concat(earlier ? [earlier, part] : [part]));
      at = end;
    }
    return true;
  }

  private sized(code: number, length: number): Buffer | undefined {
    const value = this.values.get(code);
    return value?.length === length ? value : undefined;
  }
}

export interface DhcpHeader {
  /** A MessageType. */
  type: number;
  /** Unsigned. */
  xid: number;
  secs: number;
  /** The client cannot yet receive unicast. */
  broadcast: boolean;
  ciaddr: number;
  yiaddr: number;
  giaddr: number;
  chaddr: Mac;
}

export interface DhcpMessage extends DhcpHeader {
  options: DhcpOptions;
}

export type OptionToSend = readonly [code: number, value: Uint8Array];

/** Null if it is malformed, plain BOOTP, or not for Ethernet. The result keeps no hold on `bytes`. */
export function readDhcp(bytes: Buffer): DhcpMessage | null {
  if (bytes.length < AT.options) return null;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (view.getUint16(AT.hardware) !== ETHERNET || view.getUint32(AT.cookie) !== MAGIC_COOKIE) return null;
  const options = readOptions(bytes);
  const type = options?.uint8(Option.messageType) ?? null;
  if (options === null || type === null || view.getUint8(AT.op) !== operationOf(type)) return null;
  return {
    type,
    xid: view.getUint32(AT.xid),
    secs: view.getUint16(AT.secs),
    broadcast: (view.getUint16(AT.flags) & BROADCAST_FLAG) !== 0,
    ciaddr: view.getInt32(AT.ciaddr),
    yiaddr: view.getInt32(AT.yiaddr),
    giaddr: view.getInt32(AT.giaddr),
    chaddr: Mac.read(view, AT.chaddr),
    options,
  };
}

/** Options may spill into `file` and then `sname` (RFC 2132 §9.3, RFC 3396 §5). */
function readOptions(bytes: Buffer): DhcpOptions | null {
  const options = new DhcpOptions();
  if (!options.readField(bytes.subarray(AT.options))) return null;
  const overload = options.uint8(Option.overload) ?? 0;
  if (overload & 1 && !options.readField(bytes.subarray(AT.file, AT.cookie))) return null;
  if (overload & 2 && !options.readField(bytes.subarray(AT.sname, AT.file))) return null;
  return options;
}

export function buildDhcp(
  header: Pick<DhcpHeader, 'type' | 'xid' | 'chaddr'> & Partial<DhcpHeader>,
  options: readonly OptionToSend[],
): Buffer {
  const all: OptionToSend[] = [[Option.messageType, Uint8Array.of(header.type)], ...options];
  const encoded = [...all.flatMap(encodeOption), END];
  const bytes = Buffer.alloc(Math.max(AT.options + encoded.length, MIN_MESSAGE_BYTES));
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  view.setUint8(AT.op, operationOf(header.type));
  view.setUint16(AT.hardware, ETHERNET);
  view.setUint32(AT.xid, header.xid);
  view.setUint16(AT.secs, Math.min(header.secs ?? 0, 0xffff));
  view.setUint16(AT.flags, header.broadcast ? BROADCAST_FLAG : 0);
  view.setInt32(AT.ciaddr, header.ciaddr ?? ANY_ADDRESS);
  view.setInt32(AT.yiaddr, header.yiaddr ?? ANY_ADDRESS);
  view.setInt32(AT.giaddr, header.giaddr ?? ANY_ADDRESS);
  header.chaddr.write(view, AT.chaddr);
  view.setUint32(AT.cookie, MAGIC_COOKIE);
  bytes.set(encoded, AT.options);
  return bytes;
}

/** A long value goes as several options with one code (RFC 3396 §6). */
function encodeOption([code, value]: OptionToSend): number[] {
  const part = value.subarray(0, MAX_OPTION_BYTES);
  const rest = value.length > part.length ? encodeOption([code, value.subarray(part.length)]) : [];
  return [code, part.length, ...part, ...rest];
}

function operationOf(type: number): number {
  return REPLIES.includes(type) ? BOOTREPLY : BOOTREQUEST;
}

/** The value of an option that holds addresses, or a time. */
export function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value >>> 0, 4 * index));
  return bytes;
}

export function uint16(value: number): Buffer {
  return words(value).subarray(2);
}
