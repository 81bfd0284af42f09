import {
  CSUM_IP_FRAGS,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  m_align,
  M_BCAST,
  m_copym,
  m_dup,
  M_FIRSTFRAG,
  M_FRAG,
  m_fragment,
  m_freem,
  m_gethdr,
  M_LASTFRAG,
  M_MCAST,
  M_NOWAIT,
  type Mbuf,
  MT_DATA,
} from '../../mbuf/internal.js';
import type { ErrorCode } from '../core/errors.js';
import { integerTunable } from '../core/sysctl.js';
import { isIpv6, isLoopback, isUnspecified, withoutZone } from '../net/address.js';
import { tcpHeaderLength } from './bursts.js';
import { finishTransportChecksum } from './checksum.js';
import type { IP_COUNTERS } from './counters.js';
import { type Envelope, HOST_ONLY } from './network-layer.js';
import { RoutedPath } from './paths.js';
import type { IpVersion } from './version.js';

const MBUF_FRAG_SIZE = integerTunable('net.inet.ip.mbuf_frag_size', {
  default: 0,
  min: 0,
  max: 2048,
  description: 'Stress test: give drivers chains with this many bytes in each mbuf; 0 is off',
});

const TRANSPORT_CHECKSUMS = CSUM_TCP | CSUM_UDP;

/** Sends a transport's packet, whose header is in its first mbuf. */
export function ipOutput(version: IpVersion, m: Mbuf, envelope: Envelope): ErrorCode | null {
  const { source, destination, ifp } = envelope;
  // A transport that found no path has no source address either.
  const path = isUnspecified(source) && ifp === null ? null : version.ip.path(destination, source, ifp);
  if (path === null) return refuse(version, m, 'dropNoRoute', 'ENETUNREACH');
  const { len, csum_flags } = m.m_pkthdr;
  const segmented = (csum_flags & CSUM_TSO) !== 0;
  const fits = segmented ? path.segmentationOffload : version.headerBytes + len <= path.mtu;
  if (len > version.largestPayload || (!fits && (envelope.dontFragment || segmented))) {
    return refuse(version, m, 'dropTooBig', 'EMSGSIZE');
  }
  if (path.castFlag === M_BCAST && !envelope.allowBroadcast) return refuse(version, m, 'dropBroadcastDenied', 'EACCES');

  const ttl = envelope.ttl || (path.castFlag === M_MCAST ? 1 : version.defaultTtl(path.link));
  version.prepareHeader(envelope, Math.max(ttl, 0), segmented ? segmentsIn(m) : 1);
  version.counters.sent++;
  if (path.castFlag !== 0) return sendToMany(m, envelope, path, fits);
  return send(m, path, fits);
}

function refuse(version: IpVersion, m: Mbuf | null, reason: keyof typeof IP_COUNTERS, code: ErrorCode): ErrorCode {
  version.drop(m, reason);
  return code;
}

/** An interface that cuts a burst gives each segment the next identification. */
function segmentsIn(m: Mbuf): number {
  return Math.ceil((m.m_pkthdr.len - tcpHeaderLength(m, 0)) / m.m_pkthdr.tso_segsz);
}

/** Our own sockets hear a broadcast too, and a group that they are in. */
function sendToMany(m: Mbuf, envelope: Envelope, path: RoutedPath, fits: boolean): ErrorCode | null {
  const { link, castFlag, destination, source } = path;
  const { version } = link;
  m.m_flags |= castFlag;
  if (link.isLoopback) return send(m, path, fits);

  const isHeardHere =
    castFlag === M_BCAST || (envelope.loopBack && link.groups.accepts(withoutZone(destination), envelope.source));
  const loopback = isHeardHere ? version.links.get(version.ip.loopback) : undefined;
  if (loopback !== undefined) {
    const copy = m_dup(m, M_NOWAIT);
    if (copy === null) version.counters.dropNoMemory++;
    else send(copy, new RoutedPath(loopback, destination, destination, source, link.ifp), true);
  }
  // RFC 4291 §2.7: ff01::/16 is for this interface alone.
  const staysHere = isIpv6(destination) && (destination.charCodeAt(0) & 0xf) <= 1;
  if (!staysHere && envelope.ttl !== HOST_ONLY && !isLoopback(envelope.source)) return send(m, path, fits);
  m_freem(m);
  return null;
}

function send(payload: Mbuf, path: RoutedPath, fits: boolean): ErrorCode | null {
  settleTransportChecksum(payload, 0, path, fits || path.offloads & CSUM_IP_FRAGS ? path.offloads : 0);
  return fits
    ? transmit(path.link.version.prependHeader(payload, path.ifp), path)
    : sendFragments(payload, path, path.mtu);
}

/** Computes the TCP or UDP checksum now, unless the interface will. `offloads` is what it can do for this packet. */
export function settleTransportChecksum(m: Mbuf, start: number, path: RoutedPath, offloads: number): void {
  const { csum_flags } = m.m_pkthdr;
  if (!(csum_flags & TRANSPORT_CHECKSUMS)) return;
  const { counters, offloadShift } = path.link.version;
  // CSUM_TSO includes the segments' checksums, so an interface that lacks CSUM_TCP is not asked for that.
  if (csum_flags & CSUM_TSO || csum_flags & offloads) {
    counters.sentChecksumsOffloaded++;
    m.m_pkthdr.csum_flags = (csum_flags & offloads) << offloadShift;
  } else {
    counters.sentChecksumsInSoftware++;
    finishTransportChecksum(m, start);
  }
}

/** Passes a finished packet to the link layer. It is null if there was no mbuf for its header. */
export function transmit(packet: Mbuf | null, { link, nextHop, home }: RoutedPath): ErrorCode | null {
  if (packet === null) return refuse(link.version, null, 'dropNoMemory', 'ENOBUFS');
  if (link.isLoopback) packet.m_pkthdr.rcvif = home;
  const pieceSize = link.version.core.sysctl.read(MBUF_FRAG_SIZE);
  return link.output(pieceSize > 0 ? (m_fragment(packet, M_NOWAIT, pieceSize) ?? packet) : packet, nextHop);
}

/** All are made before any is sent: the first may set off a neighbour solicitation, which prepares a header of its own. */
export function sendFragments(payload: Mbuf, path: RoutedPath, mtu: number): ErrorCode | null {
  const { counters } = path.link.version;
  let error: ErrorCode | null = null;
  counters.fragmented++;
  for (const fragment of [...fragmentsOf(payload, path, mtu)]) {
    if (error !== null) m_freem(fragment);
    else if ((error = transmit(fragment, path)) === null) counters.fragmentsSent++;
  }
  m_freem(payload);
  return error;
}

/** RFC 791 §3.2, RFC 8200 §4.5. They share the payload's storage, and are marked as the 2004 mbuf(9) says. */
function* fragmentsOf(payload: Mbuf, { link, ifp, castFlag }: RoutedPath, mtu: number): Generator<Mbuf | null> {
  const total = payload.m_pkthdr.len;
  const step = (mtu - link.version.fragmentHeaderBytes) & ~7;
  for (let offset = 0; offset < total; offset += step) {
    const length = Math.min(step, total - offset);
    const isLast = offset + length === total;
    const m = copyRange(payload, offset, length);
    if (m !== null) {
      m.m_flags |= castFlag | M_FRAG | (offset === 0 ? M_FIRSTFRAG : 0) | (isLast ? M_LASTFRAG : 0);
      if (offset === 0) m.m_pkthdr.csum_data = Math.ceil(total / step);
    }
    yield m === null ? null : link.version.prependFragmentHeader(m, ifp, offset, !isLast);
  }
}

/** A packet that shares a part of another's storage. */
function copyRange(payload: Mbuf, offset: number, length: number): Mbuf | null {
  const data = m_copym(payload, offset, length, M_NOWAIT);
  if (data === null || offset === 0) return data;
  const m = m_gethdr(M_NOWAIT, MT_DATA);
  if (m === null) {
    m_freem(data);
    return null;
  }
  m_align(m, 0);
  m.m_next = data;
  m.m_pkthdr.len = length;
  return m;
}
