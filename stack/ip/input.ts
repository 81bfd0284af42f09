// The first and last steps of input, which are the same for both versions.
import { m_freem, m_pullup, type Mbuf } from '../../mbuf/internal.js';
import type { Arrival } from './network-layer.js';
import type { IpVersion } from './version.js';

/** A transport may count on this much of its header being contiguous, as far as the packet has it. */
export const LONGEST_TRANSPORT_HEADER = 60;
/** With the longest IPv4 header. */
export const LONGEST_HEADERS = 60 + LONGEST_TRANSPORT_HEADER;

export function pullUpHeaders(version: IpVersion, packet: Mbuf): Mbuf | null {
  const length = Math.min(packet.m_pkthdr.len, LONGEST_HEADERS);
  return m_pullup(packet, length) ?? version.drop(null, 'dropNoMemory');
}

/** `protocolOffset` is where the packet names its protocol, for an error to point at. */
export function deliver(version: IpVersion, m: Mbuf, arrival: Arrival, protocolOffset: number): void {
  const transport = version.transports.get(arrival.protocol);
  if (transport !== undefined) {
    version.counters.delivered++;
    transport.input(m, arrival);
  } else if (version.offerRaw(m, arrival)) {
    version.counters.delivered++;
    m_freem(m);
  } else {
    version.counters.dropUnknownProtocol++;
    version.icmp.reject(m, 'protocolUnreachable', protocolOffset);
  }
}
