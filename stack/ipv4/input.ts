import { CSUM_IP_CHECKED, CSUM_IP_VALID, m_adj, M_BCAST, M_MCAST, type Mbuf, sumBytes } from '../../mbuf/internal.js';
import { VALID_SUM } from '../ip/checksum.js';
import { forward, isRoutable } from '../ip/forward.js';
import { deliver, pullUpHeaders } from '../ip/input.js';
import { IP_HEADER_BYTES, IPPROTO_IGMP } from '../ip/protocols.js';
import { ANY_ADDRESS, isLoopback, isMulticast, isUnicast } from '../net/address.js';
import { type Ifnet, receivedOn } from '../net/ifnet.js';
import { IP_PROTOCOL_OFFSET } from './header.js';
import type { Ipv4 } from './ipv4.js';
import { inspectOptions } from './options.js';

export function ipv4Input(ipv4: Ipv4, ifp: Ifnet, packet: Mbuf): void {
  const header = ipv4.incoming;
  ipv4.counters.received++;
  let m = validateHeader(ipv4, packet);
  if (m !== null) m = checkAddresses(ipv4, m, ifp !== ipv4.ip.loopback);
  if (m !== null && header.headerLength > IP_HEADER_BYTES) m = checkOptions(ipv4, m);
  if (m !== null && header.isFragment) m = reassemble(ipv4, m);
  if (m !== null) deliver(ipv4, m, header, IP_PROTOCOL_OFFSET);
}

/** RFC 1122 §3.2.1. Leaves the header in ipv4.incoming. */
function validateHeader(ipv4: Ipv4, packet: Mbuf): Mbuf | null {
  const length = packet.m_pkthdr.len;
  if (length < IP_HEADER_BYTES) return ipv4.drop(packet, 'dropTooShort');
  const m = pullUpHeaders(ipv4, packet);
  if (m === null) return null;

  const { version, headerLength, totalLength } = ipv4.incoming.read(m.m_region.view, m.m_data);
  if (version !== 4 || headerLength < IP_HEADER_BYTES || totalLength < headerLength)
    return ipv4.drop(m, 'dropBadHeader');
  if (length < totalLength) return ipv4.drop(m, 'dropTooShort');
  if (!checksumIsValid(m, headerLength)) return ipv4.drop(m, 'dropBadChecksum');
  if (m.m_pkthdr.csum_flags & CSUM_IP_CHECKED) ipv4.counters.headerChecksumsOffloaded++;
  else ipv4.counters.headerChecksumsInSoftware++;

  // The link's padding is not data.
  if (length > totalLength) m_adj(m, totalLength - length);
  return m;
}

function checksumIsValid(m: Mbuf, headerLength: number): boolean {
  const flags = m.m_pkthdr.csum_flags;
  if (flags & CSUM_IP_CHECKED) return (flags & CSUM_IP_VALID) !== 0;
  return sumBytes(m.m_region.view, m.m_data, headerLength) === VALID_SUM;
}

/** RFC 1122 §3.2.1.3. Afterwards M_BCAST or M_MCAST marks a packet that must never be answered with an error. */
function checkAddresses(ipv4: Ipv4, m: Mbuf, fromOutside: boolean): Mbuf | null {
  const { ip } = ipv4;
  const { source, destination, protocol } = ipv4.incoming;
  if (fromOutside && isLoopback(destination) && ip.standIn === null) return ipv4.drop(m, 'dropNotForUs');
  if (ip.isBroadcast(destination)) {
    m.m_flags |= M_BCAST;
  } else if (isMulticast(destination)) {
    const groups = ipv4.links.get(receivedOn(m))?.groups;
    if (!groups?.accepts(destination, protocol === IPPROTO_IGMP ? null : source)) return ipv4.drop(m, 'dropNotForUs');
    m.m_flags |= M_MCAST;
  } else if (m.m_flags & (M_BCAST | M_MCAST)) {
    // §3.3.6: a frame for everyone that holds a packet for one host is dropped.
    return ipv4.drop(m, 'dropNotForUs');
  } else if (!ip.answersFor(destination) && !ipv4.links.get(receivedOn(m))?.source?.awaits?.(m, ipv4.incoming)) {
    return passOn(ipv4, m);
  }
  // A host that does not know its address yet sends from 0.0.0.0, and so does a switch that asks for groups.
  if (source === ANY_ADDRESS && m.m_flags & (M_BCAST | M_MCAST)) return m;
  const impossible = !isUnicast(source) || ip.isBroadcast(source) || (fromOutside && ip.isLocal(source));
  return impossible ? ipv4.drop(m, 'dropBadSource') : m;
}

function passOn(ipv4: Ipv4, packet: Mbuf): null {
  if (!ipv4.core.sysctl.read(ipv4.forwarding)) return ipv4.drop(packet, 'dropNotForUs');
  // A martian is told nothing, not even of a malformed option (RFC 1812 §4.3.2.7).
  const { headerLength, source } = ipv4.incoming;
  const m = headerLength > IP_HEADER_BYTES && isRoutable(ipv4, source) ? checkOptions(ipv4, packet) : packet;
  return m === null ? null : forward(ipv4, m, ipv4.incoming);
}

/** A source route lets a sender pose as another host (RFC 7126 §4.3). A malformed option is reported (RFC 1122 §3.2.2.5). */
function checkOptions(ipv4: Ipv4, m: Mbuf): Mbuf | null {
  const finding = inspectOptions(m, ipv4.incoming.headerLength);
  if (finding === 'harmless') return m;
  if (finding === 'sourceRoute') return ipv4.drop(m, 'dropSourceRoute');
  ipv4.counters.dropBadOptions++;
  ipv4.icmp.reportProblem(m, finding);
  return null;
}

function reassemble(ipv4: Ipv4, fragment: Mbuf): Mbuf | null {
  const whole = ipv4.reassembler.add(fragment, ipv4.incoming);
  const m = whole === null ? null : pullUpHeaders(ipv4, whole);
  if (m !== null) ipv4.incoming.read(m.m_region.view, m.m_data);
  return m;
}
