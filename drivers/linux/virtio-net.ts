// struct virtio_net_hdr (linux/virtio_net.h), which precedes each frame and carries its offloads.
import {
  CSUM_DATA_VALID,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP6_UDP,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  in_cksum_skip,
  type Mbuf,
} from '../../mbuf/internal.js';
import { IP_HEADER_BYTES, IPV6_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { ETHERNET_HEADER_BYTES, ETHERTYPE_IP, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';
import { TCP_HEADER_BYTES } from '../../stack/tcp/wire/segment.js';
import { UDP_CHECKSUM_OFFSET, UDP_HEADER_BYTES } from '../../stack/udp/udp.js';

export const VIRTIO_HEADER_BYTES = 10;
const [FLAGS, GSO_TYPE, HDR_LEN, GSO_SIZE, CSUM_START, CSUM_OFFSET] = [0, 1, 2, 4, 6, 8];

const IPV6_OFFLOADS = CSUM_IP6_TCP | CSUM_IP6_UDP | CSUM_IP6_TSO;

/** The header has no way to ask for an IP header's checksum, or for one across fragments. */
export const VIRTIO_HWASSIST = CSUM_TCP | CSUM_UDP | CSUM_TSO | IPV6_OFFLOADS;

const NEEDS_CSUM = 1;
const DATA_VALID = 2;
const GSO_NONE = 0;
const GSO_TCPV4 = 1;
const GSO_TCPV6 = 4;
const GSO_UDP_L4 = 5;
const GSO_ECN = 0x80;

/** A frame that asks for an offload has no VLAN tag, IP option or extension header. */
const IPV4_TRANSPORT = ETHERNET_HEADER_BYTES + IP_HEADER_BYTES;
const IPV6_TRANSPORT = ETHERNET_HEADER_BYTES + IPV6_HEADER_BYTES;

export function writeVirtioHeader(view: DataView, at: number, frame: Mbuf): void {
  const { csum_flags, csum_data, tso_segsz } = frame.m_pkthdr;
  const isIpv6 = (csum_flags & IPV6_OFFLOADS) !== 0;
  const transport = isIpv6 ? IPV6_TRANSPORT : IPV4_TRANSPORT;
  const checksummed = (csum_flags & (CSUM_TCP | CSUM_UDP | CSUM_IP6_TCP | CSUM_IP6_UDP)) !== 0;
  const segmented = (csum_flags & (CSUM_TSO | CSUM_IP6_TSO)) !== 0;
  const segmentation = isIpv6 ? GSO_TCPV6 : GSO_TCPV4;
  view.setUint8(at + FLAGS, checksummed ? NEEDS_CSUM : 0);
  view.setUint8(at + GSO_TYPE, segmented ? segmentation : GSO_NONE);
  // Only a hint of how much the kernel should keep contiguous.
  view.setUint16(at + HDR_LEN, segmented ? transport + TCP_HEADER_BYTES : 0, true);
  view.setUint16(at + GSO_SIZE, segmented ? tso_segsz : 0, true);
  view.setUint16(at + CSUM_START, checksummed ? transport : 0, true);
  view.setUint16(at + CSUM_OFFSET, checksummed ? csum_data : 0, true);
}

/** For a frame with a UDP header at `transport`, which is to be cut into datagrams of `size` bytes. */
export function writeDatagramBurstHeader(view: DataView, transport: number, size: number): void {
  view.setUint8(FLAGS, NEEDS_CSUM);
  view.setUint8(GSO_TYPE, GSO_UDP_L4);
  view.setUint16(HDR_LEN, transport + UDP_HEADER_BYTES, true);
  view.setUint16(GSO_SIZE, size, true);
  view.setUint16(CSUM_START, transport, true);
  view.setUint16(CSUM_OFFSET, UDP_CHECKSUM_OFFSET, true);
}

/** The size of each datagram if the frame is a burst of them, or else 0. */
export function udpSegmentSize(view: DataView, at: number): number {
  return view.getUint8(at + GSO_TYPE) === GSO_UDP_L4 ? view.getUint16(at + GSO_SIZE, true) : 0;
}

/** A frame that still NEEDS_CSUM was made on this host and has crossed no wire, so it is as good as verified. */
export function readVirtioHeader(view: DataView, at: number, frame: Mbuf): void {
  const packet = frame.m_pkthdr;
  const type = view.getUint8(at + GSO_TYPE) & ~GSO_ECN;
  if (type === GSO_TCPV4 || type === GSO_TCPV6) packet.tso_segsz = view.getUint16(at + GSO_SIZE, true);
  if (!(view.getUint8(at + FLAGS) & (NEEDS_CSUM | DATA_VALID))) return;
  packet.csum_flags = CSUM_DATA_VALID | CSUM_PSEUDO_HDR;
  packet.csum_data = 0xffff;
  if (type === GSO_NONE && view.getUint8(at + FLAGS) & NEEDS_CSUM) {
    finishDeepChecksum(frame, view.getUint16(at + CSUM_START, true), view.getUint16(at + CSUM_OFFSET, true));
  }
}

/** The stack finishes a checksum right after the IP header if it has to. It does not know of one in a tunnel, say. */
function finishDeepChecksum(frame: Mbuf, start: number, offset: number): void {
  const {
    m_region: { view },
    m_data,
    m_len,
    m_pkthdr,
  } = frame;
  if (start < IPV4_TRANSPORT || start + offset + 2 > m_len) return;
  if (start === (view.getUint16(m_data + ETHERTYPE_OFFSET) === ETHERTYPE_IP ? IPV4_TRANSPORT : IPV6_TRANSPORT)) return;
  view.setUint16(m_data + start + offset, in_cksum_skip(frame, m_pkthdr.len, start) || 0xffff);
}
