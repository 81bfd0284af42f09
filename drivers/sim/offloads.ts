// What a NIC with offloads does to the frames that it sends, and says of those that it receives.
import {
  CSUM_DATA_VALID,
  CSUM_IP_CHECKED,
  CSUM_IP_VALID,
  CSUM_PSEUDO_HDR,
  foldSum,
  type PacketHeader,
  sumBytes,
} from '../../mbuf/internal.js';
import { pseudoHeaderSum } from '../../stack/ip/checksum.js';
import { IPPROTO_TCP, IPPROTO_UDP } from '../../stack/ip/protocols.js';
import type { IpHeader } from '../../stack/ip/version.js';
import { Ipv4Header, setHeaderChecksum } from '../../stack/ipv4/header.js';
import type { Ipv6Header } from '../../stack/ipv6/header.js';
import {
  CWR,
  FIN,
  headerLengthAt,
  PSH,
  TCP_CHECKSUM_OFFSET,
  TCP_FLAGS_OFFSET,
  TCP_SEQ_OFFSET,
} from '../../stack/tcp/wire/segment.js';
import { UDP_CHECKSUM_OFFSET } from '../../stack/udp/udp.js';
import { Frame, IP_START } from './frame.js';

function headerOf(frame: Frame): Ipv4Header | Ipv6Header {
  const header = frame.ipHeader();
  if (header === null) throw new Error('an offload was asked for on a frame that is not IP');
  return header;
}

function payloadSum(frame: Frame, header: IpHeader): number {
  return sumBytes(frame.view, IP_START + header.headerLength, header.payloadLength);
}

export function fillHeaderChecksum(frame: Frame): void {
  setHeaderChecksum(frame.view, IP_START, headerOf(frame).headerLength);
}

/**
 * Sums a packet, or all the fragments of one, whose checksum field holds the pseudo-header's sum. With fragments
 * csum_data has no room for the field's offset, so the NIC has to know it.
 */
export function fillTransportChecksum(first: Frame, rest: Frame[], fieldOffset?: number): void {
  const { protocol, headerLength } = headerOf(first);
  const sum = [first, ...rest].reduce((total, frame) => foldSum(total + payloadSum(frame, headerOf(frame))), 0);
  const offset = fieldOffset ?? (protocol === IPPROTO_UDP ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM_OFFSET);
  first.view.setUint16(
    IP_START + headerLength + offset,
    sum === 0xffff && protocol === IPPROTO_UDP ? sum : sum ^ 0xffff,
  );
}

/** TSO: cuts a burst into finished segments with `size` bytes of data each. */
export function cutSegments(burst: Frame, size: number): Frame[] {
  const header = headerOf(burst);
  const tcpStart = IP_START + header.headerLength;
  const dataStart = tcpStart + headerLengthAt(burst.view, tcpStart);
  const seq = burst.view.getInt32(tcpStart + TCP_SEQ_OFFSET);
  const flags = burst.view.getUint8(tcpStart + TCP_FLAGS_OFFSET);
  const segments = [];
  for (let at = dataStart; at < burst.bytes.length; at += size) {
    const segment = new Frame(Buffer.concat([burst.bytes.subarray(0, dataStart), burst.bytes.subarray(at, at + size)]));
    const omitted = (at === dataStart ? 0 : CWR) | (at + size >= burst.bytes.length ? 0 : FIN | PSH);
    header.totalLength = segment.bytes.length - IP_START;
    segment.setIpHeader(header);
    if (header instanceof Ipv4Header) header.id++;
    segment.view.setInt32(tcpStart + TCP_SEQ_OFFSET, seq + at - dataStart);
    segment.view.setUint8(tcpStart + TCP_FLAGS_OFFSET, flags & ~omitted);
    segment.view.setUint16(tcpStart + TCP_CHECKSUM_OFFSET, pseudoSumOf(header));
    fillTransportChecksum(segment, []);
    segments.push(segment);
  }
  return segments;
}

function pseudoSumOf(header: IpHeader): number {
  return pseudoHeaderSum(header, header.payloadLength);
}

/** Sets what a NIC that can do the `checks` would in csum_flags and csum_data. */
export function reportChecksums(frame: Frame, checks: number, packet: PacketHeader): void {
  const header = checks === 0 ? null : frame.ipHeader();
  if (header === null) return;
  if (checks & CSUM_IP_CHECKED && header instanceof Ipv4Header) {
    const valid = sumBytes(frame.view, IP_START, header.headerLength) === 0xffff;
    packet.csum_flags |= valid ? CSUM_IP_CHECKED | CSUM_IP_VALID : CSUM_IP_CHECKED;
  }
  if (!(checks & CSUM_DATA_VALID) || (header.protocol !== IPPROTO_TCP && header.protocol !== IPPROTO_UDP)) return;
  // A fragment does not show the length that belongs in the pseudo-header.
  const withPseudoHeader = (checks & CSUM_PSEUDO_HDR) !== 0 && !header.isFragment;
  packet.csum_flags |= withPseudoHeader ? CSUM_DATA_VALID | CSUM_PSEUDO_HDR : CSUM_DATA_VALID;
  packet.csum_data = foldSum(payloadSum(frame, header) + (withPseudoHeader ? pseudoSumOf(header) : 0));
}
