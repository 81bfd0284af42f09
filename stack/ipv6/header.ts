// The IPv6 header (RFC 8200 §3).
import { IPV6_HEADER_BYTES } from '../ip/protocols.js';
import type { IpHeader } from '../ip/version.js';
import { ANY_IPV6_ADDRESS, readIpv6, writeIpv6 } from '../net/ipv6-address.js';

export const IPV6_LENGTH_OFFSET = 4;
const IPV6_NEXT_HEADER_OFFSET = 6;
export const IPV6_HOP_LIMIT_OFFSET = 7;
const SOURCE_OFFSET = 8;
const DESTINATION_OFFSET = 24;

/** A header's fields, under IPv4's names, and what the extension headers that have been read so far add to them. */
export class Ipv6Header implements IpHeader {
  version = 6;
  tos = 0;
  totalLength = 0;
  ttl = 0;
  source = ANY_IPV6_ADDRESS;
  destination = ANY_IPV6_ADDRESS;
  readonly mayBeFragmented = false;

  headerLength = IPV6_HEADER_BYTES;
  /** What follows the headers, and where that is said. */
  protocol = 0;
  protocolOffset = IPV6_NEXT_HEADER_OFFSET;
  routerAlert = false;
  /** It has a fragment header, or has been put together. */
  fragmented = false;
  fragmentOffset = 0;
  moreFragments = false;
  fragmentKey = 0;

  get isFragment(): boolean {
    return this.moreFragments || this.fragmentOffset > 0;
  }

  get payloadLength(): number {
    return this.totalLength - this.headerLength;
  }

  /** The caller has made sure of IPV6_HEADER_BYTES at `at`. Link-local addresses get the `zone`. */
  read(view: DataView, at: number, zone: string): this {
    const first = view.getUint16(at);
    this.version = first >> 12;
    this.tos = (first >> 4) & 0xff;
    this.totalLength = IPV6_HEADER_BYTES + view.getUint16(at + IPV6_LENGTH_OFFSET);
    this.protocol = view.getUint8(at + IPV6_NEXT_HEADER_OFFSET);
    this.ttl = view.getUint8(at + IPV6_HOP_LIMIT_OFFSET);
    this.source = readIpv6(view, at + SOURCE_OFFSET, zone);
    this.destination = readIpv6(view, at + DESTINATION_OFFSET, zone);
    this.headerLength = IPV6_HEADER_BYTES;
    this.protocolOffset = IPV6_NEXT_HEADER_OFFSET;
    this.routerAlert = this.fragmented = this.moreFragments = false;
    this.fragmentOffset = 0;
    return this;
  }

  /** Writes the fixed part, with no flow label. */
  write(view: DataView, at: number, nextHeader = this.protocol): void {
    view.setInt32(at, 0x6000_0000 | (this.tos << 20));
    view.setUint16(at + IPV6_LENGTH_OFFSET, this.totalLength - IPV6_HEADER_BYTES);
    view.setUint8(at + IPV6_NEXT_HEADER_OFFSET, nextHeader);
    view.setUint8(at + IPV6_HOP_LIMIT_OFFSET, this.ttl);
    writeIpv6(view, at + SOURCE_OFFSET, this.source);
    writeIpv6(view, at + DESTINATION_OFFSET, this.destination);
  }
}
