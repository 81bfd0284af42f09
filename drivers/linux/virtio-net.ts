// struct virtio_net_hdr (linux/virtio_net.h), which precedes each frame and carries its offloads.
import {
  CSUM_DATA_VALID,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  type Mbuf,
  type PacketHeader,
} from '../../mbuf/internal.js';
import { IP_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { ETHERNET_HEADER_BYTES } from '../../stack/net/ethernet.js';
import { TCP_HEADER_BYTES } from '../../stack/tcp/wire/segment.js';

export const VIRTIO_HEADER_BYTES = 10;

/** The header has no way to ask for an IP header's checksum, or for one across fragments. */
export const VIRTIO_HWASSIST = CSUM_TCP | CSUM_UDP | CSUM_TSO;

const NEEDS_CSUM = 1;
const DATA_VALID = 2;
const GSO_NONE = 0;
const GSO_TCPV4 = 1;
const GSO_UDP_L4 = 5;

/** The stack sends no VLAN tags and no IP options. */
const TRANSPORT_OFFSET = ETHERNET_HEADER_BYTES + IP_HEADER_BYTES;

export function writeVirtioHeader(header: DataView, frame: Mbuf): void {
  const { csum_flags, csum_data, tso_segsz } = frame.m_pkthdr;
  const checksummed = (csum_flags & (CSUM_TCP | CSUM_UDP)) !== 0;
  const segmented = (csum_flags & CSUM_TSO) !== 0;
  header.setUint8(0, checksummed ? NEEDS_CSUM : 0);
  header.setUint8(1, segmented ? GSO_TCPV4 : GSO_NONE);
  // hdr_len is only a hint of how much the kernel should keep contiguous.
  header.setUint16(2, segmented ? TRANSPORT_OFFSET + TCP_HEADER_BYTES : 0, true);
  header.setUint16(4, segmented ? tso_segsz : 0, true);
  header.setUint16(6, checksummed ? TRANSPORT_OFFSET : 0, true);
  header.setUint16(8, checksummed ? csum_data : 0, true);
}

/** The size of each datagram if the frame is a burst of them, or else 0. */
export function udpSegmentSize(view: DataView, at: number): number {
  return view.getUint8(at + 1) === GSO_UDP_L4 ? view.getUint16(at + 4, true) : 0;
}

/** A frame that still NEEDS_CSUM was made on this host and has crossed no wire, so it is as good as verified. */
export function readVirtioHeader(view: DataView, at: number, packet: PacketHeader): void {
  if (!(view.getUint8(at) & (NEEDS_CSUM | DATA_VALID))) return;
  packet.csum_flags = CSUM_DATA_VALID | CSUM_PSEUDO_HDR;
  packet.csum_data = 0xffff;
}
