// The ARP packet for IPv4 over Ethernet (RFC 826).
import { m_align, m_gethdr, M_NOWAIT, type Mbuf, MT_DATA } from '../../mbuf/internal.js';
import { ETHERTYPE_IP } from '../net/ethernet.js';
import { Mac } from '../net/mac.js';

export const ARP_BYTES = 28;
export const ARP_REQUEST = 1;
export const ARP_REPLY = 2;

/** Hardware type 1 and the IP EtherType; address lengths 6 and 4. */
const TYPES = (1 << 16) | ETHERTYPE_IP;
const LENGTHS = 0x0604;

export interface ArpPacket {
  operation: number;
  senderMac: Mac;
  senderAddress: number;
  targetMac: Mac;
  targetAddress: number;
}

/** Null if it is of another kind of network or operation. */
export function readArp(view: DataView, at: number): ArpPacket | null {
  const operation = view.getUint16(at + 6);
  if (view.getInt32(at) !== TYPES || view.getUint16(at + 4) !== LENGTHS) return null;
  if (operation !== ARP_REQUEST && operation !== ARP_REPLY) return null;
  return {
    operation,
    senderMac: Mac.read(view, at + 8),
    senderAddress: view.getInt32(at + 14),
    targetMac: Mac.read(view, at + 18),
    targetAddress: view.getInt32(at + 24),
  };
}

export function buildArp(packet: ArpPacket): Mbuf | null {
  const m = m_gethdr(M_NOWAIT, MT_DATA);
  if (m === null) return null;
  m_align(m, ARP_BYTES);
  m.m_len = m.m_pkthdr.len = ARP_BYTES;
  const { view } = m.m_region;
  view.setInt32(m.m_data, TYPES);
  view.setUint16(m.m_data + 4, LENGTHS);
  view.setUint16(m.m_data + 6, packet.operation);
  packet.senderMac.write(view, m.m_data + 8);
  view.setInt32(m.m_data + 14, packet.senderAddress);
  packet.targetMac.write(view, m.m_data + 18);
  view.setInt32(m.m_data + 24, packet.targetAddress);
  return m;
}
