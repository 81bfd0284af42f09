// The checksums of what IP carries, and both ends of their offload, as mbuf(9) describes them.
import {
  CSUM_DATA_VALID,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_UDP,
  foldSum,
  type Mbuf,
  sumChain,
} from '../../mbuf/internal.js';
import { type Address, isIpv6 } from '../net/address.js';
import { sumOfGroups } from '../net/ipv6-address.js';
import type { Arrival } from './network-layer.js';

/** What any valid packet sums to. */
export const VALID_SUM = 0xffff;

/** How a received checksum turned out, and who computed it. */
export type ChecksumVerdict = 'checksumsOffloaded' | 'checksumsInSoftware' | 'dropBadChecksum';

function sumOf(address: Address): number {
  return isIpv6(address) ? sumOfGroups(address) : (address >>> 16) + (address & 0xffff);
}

/** The pseudo-headers of the two versions differ in layout, but add up alike (RFC 9293 §3.1, RFC 8200 §8.1). */
export function pseudoHeaderSum(packet: Pick<Arrival, 'source' | 'destination' | 'protocol'>, length: number): number {
  return foldSum(sumOf(packet.source) + sumOf(packet.destination) + packet.protocol + length);
}

/** Checks the transport checksum over the first `length` bytes of the payload. */
export function verifyTransportChecksum(m: Mbuf, arrival: Arrival, length: number): ChecksumVerdict {
  const { csum_flags, csum_data } = m.m_pkthdr;
  // The interface summed the whole payload, which is no use if the transport claims less of it.
  const offloaded = (csum_flags & CSUM_DATA_VALID) !== 0 && length === arrival.payloadLength;
  let sum = offloaded ? csum_data : sumChain(m, arrival.headerLength, length);
  if (!offloaded || !(csum_flags & CSUM_PSEUDO_HDR)) sum = foldSum(sum + pseudoHeaderSum(arrival, length));
  if (sum !== VALID_SUM) return 'dropBadChecksum';
  return offloaded ? 'checksumsOffloaded' : 'checksumsInSoftware';
}

/** Does what CSUM_TCP or CSUM_UDP asks, on a packet whose first mbuf has the transport header at `start`. */
export function finishTransportChecksum(m: Mbuf, start: number): void {
  const header = m.m_pkthdr;
  const checksum = sumChain(m, start, header.len - start) ^ 0xffff;
  // RFC 768: to UDP, 0 means that there is no checksum.
  m.m_region.view.setUint16(
    m.m_data + start + header.csum_data,
    checksum === 0 && header.csum_flags & CSUM_UDP ? 0xffff : checksum,
  );
  header.csum_flags &= ~(CSUM_TCP | CSUM_UDP);
}
