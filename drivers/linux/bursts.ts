// Frames that stand for several packets, and that a packet socket cannot decline: UDP datagrams that were sent with
// UDP_SEGMENT or merged by GRO, and TCP segments that BIG TCP has made longer than an IP packet can be.
import {
  allocateFor,
  fillMbuf,
  foldSum,
  m_adj,
  m_copym,
  m_dup_pkthdr,
  m_freem,
  M_NOWAIT,
  M_PKTHDR,
  type Mbuf,
  MT_DATA,
  sumBytes,
} from '../../mbuf/internal.js';
import { IP_HEADER_BYTES, IP_MAX_PACKET } from '../../stack/ip/protocols.js';
import { IP_LENGTH_OFFSET, setHeaderChecksum } from '../../stack/ipv4/header.js';
import type { DriverPort } from '../../stack/net/driver.js';
import { ETHERNET_HEADER_BYTES, ETHERTYPE_IP, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';
import { UDP_CHECKSUM_OFFSET, UDP_HEADER_BYTES } from '../../stack/udp/udp.js';

const IP = ETHERNET_HEADER_BYTES;
const IP_PROTOCOL = IP + 9;
const IP_ADDRESSES = IP + 12;
const IP6_LENGTH = IP + 4;
const IP6_NEXT_HEADER = IP + 6;
const IP6_ADDRESSES = IP + 8;
const IP6_END = IP + 40;
const [HOP_BY_HOP, TCP, UDP, ROUTING, DESTINATION_OPTIONS] = [0, 6, 17, 43, 60];
/** RFC 2675 §2: what follows the first byte of a hop-by-hop header that has only the jumbo option. */
const JUMBO_OPTION = 0x00c204;
const JUMBO_BYTES = 8;

const UDP_LENGTH = 4;
const [TCP_SEQUENCE, TCP_DATA_OFFSET, TCP_FLAGS, TCP_CHECKSUM] = [4, 12, 13, 16];
const [FIN, PSH, CWR] = [0x01, 0x08, 0x80];

/** Offsets from the start of the frame. */
interface Layout {
  readonly isIpv4: boolean;
  readonly protocol: number;
  readonly transport: number;
  readonly payload: number;
}

/** Gives `port` the packets of a burst as frames of their own. The burst's headers are in its first mbuf. */
export function inputBurst(port: DriverPort, burst: Mbuf, segmentBytes: number): void {
  const layout = layoutOf(burst);
  if (layout === null) {
    port.input(burst);
    return;
  }
  const { len } = burst.m_pkthdr;
  const segments = layout.protocol === UDP ? 1 : Math.floor((IP_MAX_PACKET - layout.payload) / segmentBytes);
  const step = Math.max(1, segments) * segmentBytes;
  for (let offset = layout.payload; offset < len; offset += step) {
    const frame = cutPacket(burst, layout, offset, Math.min(step, len - offset));
    if (frame === null) port.inputError();
    else port.input(frame);
  }
  m_freem(burst);
}

function headersOf({ m_region: { bytes }, m_data, m_len }: Mbuf): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset + m_data, m_len);
}

/** Null for what the stack is left to drop. */
function layoutOf(burst: Mbuf): Layout | null {
  if (burst.m_len < IP + IP_HEADER_BYTES) return null;
  const isIpv4 = headersOf(burst).readUInt16BE(ETHERTYPE_OFFSET) === ETHERTYPE_IP;
  if (!isIpv4) dropJumboOption(burst);
  const headers = headersOf(burst);
  let protocol = headers.readUInt8(isIpv4 ? IP_PROTOCOL : IP6_NEXT_HEADER);
  let transport = isIpv4 ? IP + Math.max(IP_HEADER_BYTES, (headers.readUInt8(IP) & 0x0f) * 4) : IP6_END;
  while (!isIpv4 && [HOP_BY_HOP, ROUTING, DESTINATION_OPTIONS].includes(protocol) && transport + 2 <= headers.length) {
    protocol = headers.readUInt8(transport);
    transport += 8 * (headers.readUInt8(transport + 1) + 1);
  }
  const tcpBytes = Math.max(5, (headers[transport + TCP_DATA_OFFSET] ?? 0) >> 4) * 4;
  const payload = transport + (protocol === UDP ? UDP_HEADER_BYTES : tcpBytes);
  const isKnown = (protocol === TCP || protocol === UDP) && payload < headers.length;
  return isKnown ? { isIpv4, protocol, transport, payload } : null;
}

function dropJumboOption(burst: Mbuf): void {
  const headers = headersOf(burst);
  if (headers.length < IP6_END + JUMBO_BYTES || headers[IP6_NEXT_HEADER] !== HOP_BY_HOP) return;
  if (headers.readUIntBE(IP6_END + 1, 3) !== JUMBO_OPTION) return;
  headers[IP6_NEXT_HEADER] = headers.readUInt8(IP6_END);
  headers.copyWithin(JUMBO_BYTES, 0, IP6_END);
  m_adj(burst, JUMBO_BYTES);
}

function cutPacket(burst: Mbuf, layout: Layout, offset: number, length: number): Mbuf | null {
  const frame = allocateFor(layout.payload, M_NOWAIT, MT_DATA, M_PKTHDR);
  if (frame === null) return null;
  if (!m_dup_pkthdr(frame, burst, M_NOWAIT) || (frame.m_next = m_copym(burst, offset, length, M_NOWAIT)) === null) {
    m_freem(frame);
    return null;
  }
  fillMbuf(frame, burst.m_region.bytes, burst.m_data, layout.payload);
  frame.m_pkthdr.len = layout.payload + length;
  setIpLength(frame, layout);
  setPseudoHeaderSum(frame, layout);
  if (layout.protocol === UDP) finishDatagram(frame, layout);
  else finishSegment(frame, layout, offset - layout.payload, offset + length === burst.m_pkthdr.len);
  return frame;
}

function setIpLength({ m_region: { view }, m_data, m_pkthdr }: Mbuf, { isIpv4, transport }: Layout): void {
  if (isIpv4) {
    view.setUint16(m_data + IP + IP_LENGTH_OFFSET, m_pkthdr.len - IP);
    setHeaderChecksum(view, m_data + IP, transport - IP);
  } else {
    view.setUint16(m_data + IP6_LENGTH, m_pkthdr.len - IP6_END);
  }
}

/** The mark of a checksum that is still to be made, by which the stack knows to make it if it forwards the packet. */
function setPseudoHeaderSum(
  { m_region: { view }, m_data, m_pkthdr }: Mbuf,
  { isIpv4, protocol, transport }: Layout,
): void {
  const addresses = isIpv4 ? sumBytes(view, m_data + IP_ADDRESSES, 8) : sumBytes(view, m_data + IP6_ADDRESSES, 32);
  const field = m_data + transport + (protocol === UDP ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM);
  view.setUint16(field, foldSum(addresses + protocol + m_pkthdr.len - transport));
}

function finishDatagram({ m_region: { view }, m_data, m_pkthdr }: Mbuf, { transport }: Layout): void {
  view.setUint16(m_data + transport + UDP_LENGTH, m_pkthdr.len - transport);
}

function finishSegment(
  { m_region: { view }, m_data }: Mbuf,
  { transport }: Layout,
  before: number,
  isLast: boolean,
): void {
  const tcp = m_data + transport;
  const elsewhere = (before === 0 ? 0 : CWR) | (isLast ? 0 : FIN | PSH);
  view.setInt32(tcp + TCP_SEQUENCE, view.getInt32(tcp + TCP_SEQUENCE) + before);
  view.setUint8(tcp + TCP_FLAGS, view.getUint8(tcp + TCP_FLAGS) & ~elsewhere);
}
