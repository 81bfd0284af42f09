import {
  CSUM_DATA_VALID,
  CSUM_PSEUDO_HDR,
  m_adj,
  M_BCAST,
  m_defrag,
  m_freem,
  M_MCAST,
  M_NOWAIT,
  type Mbuf,
} from '../../mbuf/internal.js';
import { forward } from '../ip/forward.js';
import { deliver, LONGEST_TRANSPORT_HEADER, pullUpHeaders } from '../ip/input.js';
import { IPPROTO_ICMPV6, IPV6_HEADER_BYTES } from '../ip/protocols.js';
import { isLoopback, isMulticast, isUnicast, isUnspecified } from '../net/address.js';
import { type Ifnet, receivedOn } from '../net/ifnet.js';
import { HOP_BY_HOP, isExtension, LONGEST_CHAIN, NO_NEXT_HEADER, processExtensions } from './extensions.js';
import type { Ipv6 } from './ipv6.js';
import { INTERFACE_SCOPE, scopeOf } from './source-selection.js';

export function ipv6Input(ipv6: Ipv6, ifp: Ifnet, packet: Mbuf): void {
  const header = ipv6.incoming;
  if (!ipv6.isOnEverywhere && ifp !== ipv6.ip.loopback) {
    ipv6.ip.ethernet.counters.dropUnknownType++;
    m_freem(packet);
    return;
  }
  ipv6.counters.received++;
  let m = validateHeader(ipv6, packet);
  if (m !== null) m = checkAddresses(ipv6, m, ifp !== ipv6.ip.loopback);
  if (m !== null) m = readExtensions(ipv6, m);
  if (m !== null && header.isFragment) m = reassemble(ipv6, m);
  if (m !== null && header.protocol === NO_NEXT_HEADER) m = ipv6.drop(m, 'dropUnknownProtocol');
  if (m !== null) deliver(ipv6, m, header, header.protocolOffset);
}

/** Leaves the header in ipv6.incoming. */
function validateHeader(ipv6: Ipv6, packet: Mbuf): Mbuf | null {
  const length = packet.m_pkthdr.len;
  if (length < IPV6_HEADER_BYTES) return ipv6.drop(packet, 'dropTooShort');
  const m = pullUpHeaders(ipv6, packet);
  if (m === null) return null;

  const { version, totalLength } = ipv6.incoming.read(m.m_region.view, m.m_data, receivedOn(m).if_xname);
  if (version !== 6) return ipv6.drop(m, 'dropBadHeader');
  if (length < totalLength) return ipv6.drop(m, 'dropTooShort');
  // The link's padding is not data.
  if (length > totalLength) m_adj(m, totalLength - length);
  return m;
}

/** RFC 4291 §2.5, §2.7. Afterwards M_MCAST marks a packet that is not for us alone. */
function checkAddresses(ipv6: Ipv6, m: Mbuf, fromOutside: boolean): Mbuf | null {
  const { ip } = ipv6;
  const { source, destination, protocol } = ipv6.incoming;
  if (isMulticast(destination)) {
    const mayCome = !fromOutside || scopeOf(destination) > INTERFACE_SCOPE;
    const isJoined = ipv6.links
      .get(receivedOn(m))
      ?.groups.accepts(destination, protocol === HOP_BY_HOP ? null : source);
    if (!mayCome || !isJoined) return ipv6.drop(m, 'dropOtherAddress');
    m.m_flags |= M_MCAST;
    // The first is a host with no address yet, and the second may be one that announces ours.
    if (isUnspecified(source) || (protocol === IPPROTO_ICMPV6 && ip.isLocal(source) && !isLoopback(source))) return m;
  } else if (m.m_flags & (M_BCAST | M_MCAST) || (fromOutside && isLoopback(destination) && ip.standIn === null)) {
    return ipv6.drop(m, 'dropOtherAddress');
  } else if (!ip.answersFor(destination)) {
    const isForwarded = ipv6.core.sysctl.read(ipv6.forwarding) && !ip.addresses.isTaken(destination);
    return isForwarded ? forward(ipv6, m, ipv6.incoming) : ipv6.drop(m, 'dropOtherAddress');
  }
  return !isUnicast(source) || (fromOutside && ip.isLocal(source)) ? ipv6.drop(m, 'dropBadSource') : m;
}

function readExtensions(ipv6: Ipv6, packet: Mbuf): Mbuf | null {
  if (!isExtension(ipv6.incoming.protocol)) return packet;
  const length = Math.min(packet.m_pkthdr.len, LONGEST_CHAIN + LONGEST_TRANSPORT_HEADER);
  const m = packet.m_len >= length ? packet : m_defrag(packet, M_NOWAIT);
  if (m === null) return ipv6.drop(packet, 'dropNoMemory');
  // There is no telling where the interface began its sum.
  if (!(m.m_pkthdr.csum_flags & CSUM_PSEUDO_HDR)) m.m_pkthdr.csum_flags &= ~CSUM_DATA_VALID;

  const { buffer, byteOffset } = m.m_region.view;
  const problem = processExtensions(new DataView(buffer, byteOffset + m.m_data, length), ipv6.incoming);
  if (problem === null) return m;
  if (problem.report === undefined) return ipv6.drop(m, problem.counter);
  ipv6.counters[problem.counter]++;
  ipv6.icmp.reportProblem(m, problem.report);
  return null;
}

function reassemble(ipv6: Ipv6, fragment: Mbuf): Mbuf | null {
  const whole = ipv6.reassembler.add(fragment, ipv6.incoming);
  const m = whole === null ? null : validateHeader(ipv6, whole);
  ipv6.incoming.fragmented = true;
  return m === null ? null : readExtensions(ipv6, m);
}
