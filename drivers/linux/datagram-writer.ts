// UDP segmentation offload: datagrams of one flow and one size cross the kernel's network layer as one packet.
import { constants } from 'node:os';
import { CSUM_IP6_UDP, CSUM_UDP, foldSum, type Mbuf, Region } from '../../mbuf/internal.js';
import { IP_HEADER_BYTES, IP_MAX_PACKET, IPV6_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { IP_ID_OFFSET, IP_LENGTH_OFFSET, setHeaderChecksum } from '../../stack/ipv4/header.js';
import { IPV6_LENGTH_OFFSET } from '../../stack/ipv6/header.js';
import { ETHERNET_HEADER_BYTES } from '../../stack/net/ethernet.js';
import { UDP_CHECKSUM_OFFSET, UDP_HEADER_BYTES, UDP_LENGTH_OFFSET } from '../../stack/udp/udp.js';
import { IoVectors } from './io-vectors.js';
import type { Libc } from './libc.js';
import { VIRTIO_HEADER_BYTES, writeDatagramBurstHeader } from './virtio-net.js';

/** UDP_MAX_SEGMENTS is no less in any version of Linux. */
const MOST_DATAGRAMS = 64;

const IP = ETHERNET_HEADER_BYTES;

/** Offsets in a frame. `shared` are the 32-bit words that hold all but lengths, checksums and the identification. */
const IPV4 = { udp: IP + IP_HEADER_BYTES, shared: [0, 4, 8, 12, 20, 26, 30, 34] };
const IPV6 = { udp: IP + IPV6_HEADER_BYTES, shared: [0, 4, 8, 12, 14, 20, 24, 28, 32, 36, 40, 44, 48, 52, 54] };
type Layout = typeof IPV4;

export class DatagramWriter {
  private readonly headers = new Region(new Uint8Array(VIRTIO_HEADER_BYTES + IPV6.udp + UDP_HEADER_BYTES));
  private readonly vectors: IoVectors;
  private isSupported = true;

  constructor(
    private readonly libc: Libc,
    private readonly fd: number,
  ) {
    this.vectors = new IoVectors(libc, 1 + 2 * MOST_DATAGRAMS);
  }

  /** Writes `first` and the frames after it that can join it. Returns their number, or 0 if nothing was written. */
  write(first: Mbuf): number {
    const layout = this.isSupported ? layoutOf(first) : null;
    if (layout === null) return 0;
    const start = layout.udp + UDP_HEADER_BYTES;
    const size = first.m_pkthdr.len - start;
    const most = Math.min(MOST_DATAGRAMS, Math.floor((IP_MAX_PACKET - start) / size));
    let count = 0;
    let bytes = 0;
    let used = 1;
    // Only the last may be shorter.
    for (let m: Mbuf | null = first; m !== null && count < most && bytes === count * size; m = m.m_nextpkt) {
      const end = count === 0 || mayJoin(first, m, count, layout) ? this.vectors.gather(used, m, start) : 0;
      if (end === 0) break;
      used = end;
      bytes += m.m_pkthdr.len - start;
      count++;
    }
    if (count < 2) return 0;
    this.prepareHeaders(first, layout, size, bytes);
    if (this.libc.writev(this.fd, this.vectors.address, used) >= 0) return count;
    // Linux has had it since 6.2.
    this.isSupported = this.libc.errno() !== constants.errno.EINVAL;
    return 0;
  }

  /** Those of the first datagram, as if it had all the `bytes`. */
  private prepareHeaders({ m_region, m_data }: Mbuf, layout: Layout, size: number, bytes: number): void {
    const { view } = this.headers;
    const length = layout.udp + UDP_HEADER_BYTES;
    const ip = VIRTIO_HEADER_BYTES + IP;
    const udp = VIRTIO_HEADER_BYTES + layout.udp;
    writeDatagramBurstHeader(view, layout.udp, size);
    for (let at = 0; at < length; at += 2)
      view.setUint16(VIRTIO_HEADER_BYTES + at, m_region.view.getUint16(m_data + at));
    view.setUint16(udp + UDP_LENGTH_OFFSET, UDP_HEADER_BYTES + bytes);
    view.setUint16(udp + UDP_CHECKSUM_OFFSET, foldSum(view.getUint16(udp + UDP_CHECKSUM_OFFSET) + bytes - size));
    if (layout === IPV6) {
      view.setUint16(ip + IPV6_LENGTH_OFFSET, UDP_HEADER_BYTES + bytes);
    } else {
      view.setUint16(ip + IP_LENGTH_OFFSET, IP_HEADER_BYTES + UDP_HEADER_BYTES + bytes);
      setHeaderChecksum(view, ip, IP_HEADER_BYTES);
    }
    this.vectors.set(0, this.headers, 0, VIRTIO_HEADER_BYTES + length);
  }
}

/** Null but for a unicast datagram with data, whose checksum is left to the device. */
function layoutOf({ m_region, m_data, m_len, m_pkthdr: { csum_flags, len } }: Mbuf): Layout | null {
  if (!(csum_flags & (CSUM_UDP | CSUM_IP6_UDP)) || m_region.view.getUint8(m_data) & 1) return null;
  const layout = csum_flags & CSUM_UDP ? IPV4 : IPV6;
  const start = layout.udp + UDP_HEADER_BYTES;
  return m_len >= start && len > start ? layout : null;
}

/** Whether the kernel would make exactly `m` of the datagram at this place in the burst. */
function mayJoin(first: Mbuf, m: Mbuf, place: number, layout: Layout): boolean {
  if (layoutOf(m) !== layout || m.m_pkthdr.len > first.m_pkthdr.len) return false;
  const ours = m.m_region.view;
  const theirs = first.m_region.view;
  for (const at of layout.shared) if (ours.getInt32(m.m_data + at) !== theirs.getInt32(first.m_data + at)) return false;
  if (layout === IPV6) return true;
  const id = IP + IP_ID_OFFSET;
  return ours.getUint16(m.m_data + id) === ((theirs.getUint16(first.m_data + id) + place) & 0xffff);
}
