// Datagrams that were sent with UDP_SEGMENT, or merged by GRO, reach a packet socket as one frame. It cannot decline.
import {
  fillMbuf,
  m_copym,
  m_dup_pkthdr,
  m_freem,
  m_gethdr,
  M_NOWAIT,
  type Mbuf,
  MT_DATA,
} from '../../mbuf/internal.js';
import { IP_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { IP_LENGTH_OFFSET, setHeaderChecksum } from '../../stack/ipv4/header.js';
import type { DriverPort } from '../../stack/net/driver.js';
import { ETHERNET_HEADER_BYTES, ETHERTYPE_IP, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';
import { UDP_HEADER_BYTES } from '../../stack/udp/udp.js';

const UDP_LENGTH = 4;

/** Gives `port` each datagram of a burst as a frame of its own. The burst's headers are in its first mbuf. */
export function inputUdpBurst(port: DriverPort, burst: Mbuf, datagramBytes: number): void {
  const { view } = burst.m_region;
  if (view.getUint16(burst.m_data + ETHERTYPE_OFFSET) !== ETHERTYPE_IP) {
    port.input(burst);
    return;
  }
  const ipBytes = Math.max(IP_HEADER_BYTES, (view.getUint8(burst.m_data + ETHERNET_HEADER_BYTES) & 0x0f) * 4);
  const { len } = burst.m_pkthdr;
  for (let offset = ETHERNET_HEADER_BYTES + ipBytes + UDP_HEADER_BYTES; offset < len; offset += datagramBytes) {
    const frame = cutDatagram(burst, ipBytes, offset, Math.min(datagramBytes, len - offset));
    if (frame === null) port.inputError();
    else port.input(frame);
  }
  m_freem(burst);
}

function cutDatagram(burst: Mbuf, ipBytes: number, offset: number, length: number): Mbuf | null {
  const headerBytes = ETHERNET_HEADER_BYTES + ipBytes + UDP_HEADER_BYTES;
  const frame = m_gethdr(M_NOWAIT, MT_DATA);
  if (frame === null) return null;
  if (!m_dup_pkthdr(frame, burst, M_NOWAIT) || (frame.m_next = m_copym(burst, offset, length, M_NOWAIT)) === null) {
    m_freem(frame);
    return null;
  }
  fillMbuf(frame, burst.m_region.bytes, burst.m_data, headerBytes);
  frame.m_pkthdr.len = headerBytes + length;

  const { view } = frame.m_region;
  const ip = frame.m_data + ETHERNET_HEADER_BYTES;
  view.setUint16(ip + IP_LENGTH_OFFSET, ipBytes + UDP_HEADER_BYTES + length);
  view.setUint16(ip + ipBytes + UDP_LENGTH, UDP_HEADER_BYTES + length);
  setHeaderChecksum(view, ip, ipBytes);
  return frame;
}
