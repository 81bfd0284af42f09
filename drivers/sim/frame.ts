import { ECN_CONGESTION, ECN_MASK, IP_HEADER_BYTES, IPV6_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { Ipv4Header, setHeaderChecksum } from '../../stack/ipv4/header.js';
import { Ipv6Header } from '../../stack/ipv6/header.js';
import { ETHERNET_HEADER_BYTES, ETHERTYPE_IP, ETHERTYPE_IPV6, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';

export const IP_START = ETHERNET_HEADER_BYTES;

/** A frame on a simulated wire. Once sent it is shared, and never changed. */
export class Frame {
  readonly view: DataView;

  /** `damaged` stops a second bit from being flipped, which could hide the first from the checksum. */
  constructor(
    readonly bytes: Buffer,
    readonly damaged = false,
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Null unless it holds a whole IP packet. Extension headers count as payload. */
  ipHeader(): Ipv4Header | Ipv6Header | null {
    const room = this.bytes.length - IP_START;
    const type = room < IP_HEADER_BYTES ? 0 : this.view.getUint16(ETHERTYPE_OFFSET);
    let header;
    if (type === ETHERTYPE_IP) header = new Ipv4Header().read(this.view, IP_START);
    else if (type === ETHERTYPE_IPV6 && room >= IPV6_HEADER_BYTES)
      header = new Ipv6Header().read(this.view, IP_START, '');
    else return null;
    return header.headerLength >= IP_HEADER_BYTES && header.payloadLength >= 0 && header.totalLength <= room
      ? header
      : null;
  }

  /** Only before it is sent. */
  setIpHeader(header: Ipv4Header | Ipv6Header): void {
    header.write(this.view, IP_START);
    if (header instanceof Ipv4Header) setHeaderChecksum(this.view, IP_START, header.headerLength);
  }

  /** Itself, unless it is ECN-capable. */
  withCongestionMark(): Frame {
    const header = this.damaged ? null : this.ipHeader();
    if (header === null || !(header.tos & ECN_MASK)) return this;
    const marked = new Frame(Buffer.from(this.bytes));
    header.tos |= ECN_CONGESTION;
    marked.setIpHeader(header);
    return marked;
  }

  withBitFlipped(bit: number): Frame {
    const copy = new Frame(Buffer.from(this.bytes), true);
    copy.view.setUint8(bit >> 3, this.view.getUint8(bit >> 3) ^ (1 << (bit & 7)));
    return copy;
  }
}
