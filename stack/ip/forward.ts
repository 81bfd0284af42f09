// Passing on the packets of other hosts (RFC 1812 §5.2, RFC 8200 §3).
import {
  CSUM_DATA_VALID,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  m_copyup,
  m_freem,
  M_TSTMP,
  M_VLANTAG,
  M_WRITABLE,
  type Mbuf,
} from '../../mbuf/internal.js';
import { type Address, anyAddress, isIpv6, isLinkLocal, isLoopback, isUnicast } from '../net/address.js';
import { LINK_HEADROOM, segmentsOf, TCP_CHECKSUM_OFFSET, tcpHeaderLength } from './bursts.js';
import { pseudoHeaderSum, VALID_SUM } from './checksum.js';
import type { IP_COUNTERS } from './counters.js';
import type { Rejection } from './icmp.js';
import { LONGEST_HEADERS } from './input.js';
import { sendFragments, settleTransportChecksum, transmit } from './output.js';
import type { RoutedPath } from './paths.js';
import { IPPROTO_TCP, IPPROTO_UDP, M_FORWARDED } from './protocols.js';
import type { IpHeader, IpVersion } from './version.js';

const UDP_CHECKSUM_OFFSET = 6;
const UDP_HEADER_BYTES = 8;
const TCP_HEADER_BYTES = 20;
const VOUCHED_FOR = CSUM_DATA_VALID | CSUM_PSEUDO_HDR;

/** Takes a packet for another host, whose headers are pulled up. */
export function forward(version: IpVersion, packet: Mbuf, header: IpHeader): null {
  const { source, destination } = header;
  if (!isRoutable(version, destination)) return version.drop(packet, 'dropNotForwardable');
  if (!isRoutable(version, source)) {
    // RFC 4007 §9.
    const isTooNarrow = isIpv6(source) && isLinkLocal(source) && !version.ip.isLocal(source);
    return isTooNarrow
      ? bounce(version, packet, 'dropNotForwardable', 'beyondScope')
      : version.drop(packet, 'dropNotForwardable');
  }
  if (header.ttl <= 1) return bounce(version, packet, 'dropHopLimit', 'hopLimit');
  const path = version.ip.path(destination, anyAddress(version.family));
  if (path === null) return bounce(version, packet, 'dropNoRoute', 'noRoute');
  const offloads = unfinishedWork(packet, header);
  const onWire = offloads & CSUM_TSO ? segmentLength(packet, header) : header.totalLength;
  if (onWire > path.linkMtu && !header.mayBeFragmented)
    return bounce(version, packet, 'dropTooBig', 'tooBig', path.linkMtu);

  const m = M_WRITABLE(packet)
    ? packet
    : m_copyup(packet, Math.min(header.totalLength, LONGEST_HEADERS), LINK_HEADROOM);
  if (m === null) return version.drop(null, 'dropNoMemory');
  version.counters.forwarded++;
  const canCut = path.segmentationOffload && onWire <= path.linkMtu && header.headerLength === version.headerBytes;
  if (offloads & CSUM_TSO && !canCut) passOnInSegments(m, header, path);
  else passOn(m, header, path, offloads, 0);
  return null;
}

/** RFC 1812 §5.3.7: no martians, such as 0.0.0.0/8 and 240.0.0.0/4. RFC 3927 §7, RFC 4291 §2.5.6: nothing link-local. */
export function isRoutable({ ip }: IpVersion, address: Address): boolean {
  if (!isIpv6(address) && (address >>> 24 === 0 || address >>> 28 === 0xf)) return false;
  if (!isUnicast(address) || isLoopback(address) || isLinkLocal(address)) return false;
  return !ip.isBroadcast(address) && !ip.isLocal(address);
}

function bounce(version: IpVersion, m: Mbuf, counter: keyof typeof IP_COUNTERS, reason: Rejection, mtu = 0): null {
  version.counters[counter]++;
  version.icmp.reject(m, reason, mtu);
  return null;
}

/** A virtual device vouches for packets that their sender has left unfinished: not yet summed, or not yet cut. */
function unfinishedWork(m: Mbuf, header: IpHeader): number {
  const { protocol, headerLength, payloadLength, isFragment } = header;
  const { csum_flags, csum_data, tso_segsz } = m.m_pkthdr;
  const isTcp = protocol === IPPROTO_TCP && payloadLength >= TCP_HEADER_BYTES;
  const isUdp = protocol === IPPROTO_UDP && payloadLength >= UDP_HEADER_BYTES;
  if (!(isTcp || isUdp) || isFragment || (csum_flags & VOUCHED_FOR) !== VOUCHED_FOR || csum_data !== VALID_SUM)
    return 0;
  const isBurst = isTcp && tso_segsz > 0 && tcpHeaderLength(m, headerLength) >= TCP_HEADER_BYTES;
  if (isBurst && segmentLength(m, header) < header.totalLength) return CSUM_TCP | CSUM_TSO;
  const field = m.m_region.view.getUint16(
    m.m_data + headerLength + (isTcp ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET),
  );
  if (field !== pseudoHeaderSum(header, payloadLength)) return 0;
  return isTcp ? CSUM_TCP : CSUM_UDP;
}

function segmentLength(burst: Mbuf, { headerLength }: IpHeader): number {
  return headerLength + tcpHeaderLength(burst, headerLength) + burst.m_pkthdr.tso_segsz;
}

function passOnInSegments(burst: Mbuf, header: IpHeader, path: RoutedPath): void {
  let index = 0;
  for (const segment of segmentsOf(burst, header.headerLength)) {
    if (segment === null) path.link.version.drop(null, 'dropNoMemory');
    else passOn(segment, header, path, CSUM_TCP, index++);
  }
  m_freem(burst);
}

function passOn(m: Mbuf, header: IpHeader, path: RoutedPath, offloads: number, segment: number): void {
  const { version } = path.link;
  const { headerLength } = header;
  const { m_pkthdr } = m;
  m.m_flags = (m.m_flags & ~(M_VLANTAG | M_TSTMP)) | M_FORWARDED;
  m_pkthdr.csum_flags = offloads;
  if (!(offloads & CSUM_TSO)) m_pkthdr.tso_segsz = 0;
  version.rewriteHeader(m, header.ttl - 1, segment);

  const fits = m_pkthdr.len <= path.linkMtu || m_pkthdr.tso_segsz > 0;
  if (offloads !== 0) {
    m_pkthdr.csum_data = offloads & CSUM_TCP ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET;
    const field = m.m_data + headerLength + m_pkthdr.csum_data;
    m.m_region.view.setUint16(field, pseudoHeaderSum(header, m_pkthdr.len - headerLength));
    // Drivers look for the transport right after a plain header.
    settleTransportChecksum(m, headerLength, path, fits && headerLength === version.headerBytes ? path.offloads : 0);
  }
  if (fits) {
    transmit(m, path);
  } else {
    version.prepareToFragment?.(m);
    sendFragments(m, path, path.linkMtu);
  }
}
