// The IPv4 header (RFC 791).
import { sumBytes } from '../../mbuf/internal.js';
import { IP_HEADER_BYTES } from '../ip/protocols.js';
import type { IpHeader } from '../ip/version.js';

const IP_TOS_OFFSET = 1;
export const IP_LENGTH_OFFSET = 2;
export const IP_ID_OFFSET = 4;
const IP_FRAGMENT_OFFSET = 6;
export const IP_TTL_OFFSET = 8;
export const IP_PROTOCOL_OFFSET = 9;
const IP_CHECKSUM_OFFSET = 10;
const IP_SOURCE_OFFSET = 12;
const IP_DESTINATION_OFFSET = 16;

export const IP_DONT_FRAGMENT = 0x4000;
export const IP_MORE_FRAGMENTS = 0x2000;
const IP_OFFSET_MASK = 0x1fff;

/** A header's fields. Each stack reuses a few of these, so that a packet allocates nothing. */
export class Ipv4Header implements IpHeader {
  version = 4;
  headerLength = IP_HEADER_BYTES;
  tos = 0;
  totalLength = 0;
  id = 0;
  /** The flags and the offset in units of 8 bytes. */
  fragment = 0;
  ttl = 0;
  protocol = 0;
  source = 0;
  destination = 0;

  get fragmentOffset(): number {
    return (this.fragment & IP_OFFSET_MASK) * 8;
  }

  get moreFragments(): boolean {
    return (this.fragment & IP_MORE_FRAGMENTS) !== 0;
  }

  get fragmentKey(): number {
    return (this.protocol << 16) | this.id;
  }

  get mayBeFragmented(): boolean {
    return !(this.fragment & IP_DONT_FRAGMENT);
  }

  get isFragment(): boolean {
    return (this.fragment & (IP_MORE_FRAGMENTS | IP_OFFSET_MASK)) !== 0;
  }

  get payloadLength(): number {
    return this.totalLength - this.headerLength;
  }

  /** The caller has made sure of IP_HEADER_BYTES at `at`. */
  read(view: DataView, at: number): this {
    const first = view.getUint8(at);
    this.version = first >> 4;
    this.headerLength = (first & 0xf) * 4;
    this.tos = view.getUint8(at + IP_TOS_OFFSET);
    this.totalLength = view.getUint16(at + IP_LENGTH_OFFSET);
    this.id = view.getUint16(at + IP_ID_OFFSET);
    this.fragment = view.getUint16(at + IP_FRAGMENT_OFFSET);
    this.ttl = view.getUint8(at + IP_TTL_OFFSET);
    this.protocol = view.getUint8(at + IP_PROTOCOL_OFFSET);
    this.source = view.getInt32(at + IP_SOURCE_OFFSET);
    this.destination = view.getInt32(at + IP_DESTINATION_OFFSET);
    return this;
  }

  /** Writes the fixed part, with a checksum of 0. */
  write(view: DataView, at: number): void {
    view.setUint8(at, 0x40 | (this.headerLength >> 2));
    view.setUint8(at + IP_TOS_OFFSET, this.tos);
    view.setUint16(at + IP_LENGTH_OFFSET, this.totalLength);
    view.setUint16(at + IP_ID_OFFSET, this.id);
    view.setUint16(at + IP_FRAGMENT_OFFSET, this.fragment);
    view.setUint8(at + IP_TTL_OFFSET, this.ttl);
    view.setUint8(at + IP_PROTOCOL_OFFSET, this.protocol);
    view.setUint16(at + IP_CHECKSUM_OFFSET, 0);
    view.setInt32(at + IP_SOURCE_OFFSET, this.source);
    view.setInt32(at + IP_DESTINATION_OFFSET, this.destination);
  }
}

export function setHeaderChecksum(view: DataView, at: number, headerLength: number): void {
  view.setUint16(at + IP_CHECKSUM_OFFSET, 0);
  view.setUint16(at + IP_CHECKSUM_OFFSET, sumBytes(view, at, headerLength) ^ 0xffff);
}
