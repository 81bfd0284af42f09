// The messages of neighbour discovery, and their options (RFC 4861 §4).
import { viewOf } from '../../ip/icmp.js';
import { fromGroups, IPV6_ADDRESS_BYTES, type Ipv6Address } from '../../net/ipv6-address.js';
import { Mac } from '../../net/mac.js';

export const ROUTER_SOLICITATION = 133;
export const ROUTER_ADVERT = 134;
export const NEIGHBOUR_SOLICITATION = 135;
export const NEIGHBOUR_ADVERT = 136;
export const REDIRECT = 137;

/** By type: how much of a message's body comes before its options. */
export const FIXED_BYTES = new Map([
  [ROUTER_SOLICITATION, 0],
  [ROUTER_ADVERT, 8],
  [NEIGHBOUR_SOLICITATION, IPV6_ADDRESS_BYTES],
  [NEIGHBOUR_ADVERT, IPV6_ADDRESS_BYTES],
]);

// The flags of a neighbour advert.
export const ROUTER_FLAG = 1 << 31;
export const SOLICITED_FLAG = 1 << 30;
export const OVERRIDE_FLAG = 1 << 29;

export const SOURCE_MAC = 1;
export const TARGET_MAC = 2;
/** RFC 7527 §4. */
export const NONCE = 14;

/** Only a packet that no router has passed on can have it. */
export const ON_LINK_HOP_LIMIT = 255;

const UNIT_BYTES = 8;
const MAC_BYTES = 6;

export interface Option {
  readonly type: number;
  /** What follows its type and length. */
  readonly data: Buffer;
}

/** Null if the body is too short, or an option has no length or runs past the end. */
export function readOptions(body: DataView, start: number): Option[] | null {
  const options = [];
  let at = start;
  while (at + UNIT_BYTES <= body.byteLength) {
    const length = body.getUint8(at + 1) * UNIT_BYTES;
    if (length === 0 || at + length > body.byteLength) return null;
    options.push({ type: body.getUint8(at), data: Buffer.from(body.buffer, body.byteOffset + at + 2, length - 2) });
    at += length;
  }
  return at === body.byteLength ? options : null;
}

export function writeOption({ type, data }: Option): Buffer {
  const units = Math.ceil((2 + data.length) / UNIT_BYTES);
  return Buffer.concat([Buffer.of(type, units), data], units * UNIT_BYTES);
}

/** An option that holds no address of an Ethernet host is passed over. */
export function findMac(options: Option[], wanted: number): Mac | null {
  const macs = options.filter(({ type, data }) => type === wanted && data.length === MAC_BYTES);
  return macs.map(({ data }) => Mac.read(viewOf(data), 0)).find((mac) => mac.isUnicast) ?? null;
}

export function macOption(type: number, mac: Mac): Buffer {
  const data = Buffer.alloc(MAC_BYTES);
  mac.write(viewOf(data), 0);
  return writeOption({ type, data });
}

/** The group at which an address is asked for (RFC 4291 §2.7.1). */
export function solicitedNodeOf(address: Ipv6Address): Ipv6Address {
  return fromGroups([0xff02, 0, 0, 0, 0, 1, 0xff00 | address.charCodeAt(6), address.charCodeAt(7)]);
}
