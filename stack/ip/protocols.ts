// The numbers that both versions of IP share.
import { M_PROTO1 } from '../../mbuf/internal.js';

/** In m_flags: the packet is another host's, on its way through. */
export const M_FORWARDED = M_PROTO1;

export const IPPROTO_ICMP = 1;
export const IPPROTO_IGMP = 2;
export const IPPROTO_TCP = 6;
export const IPPROTO_UDP = 17;
export const IPPROTO_ICMPV6 = 58;

/** What a length field can say. IPv4's counts the header, and IPv6's does not. */
export const IP_MAX_PACKET = 0xffff;
export const IP_MIN_MTU = 68;
export const IPV6_MIN_MTU = 1280;
export const IP_HEADER_BYTES = 20;
export const IPV6_HEADER_BYTES = 40;

// The low two bits of the type of service, or of the traffic class (RFC 3168 §5).
export const ECN_MASK = 0b11;
export const ECN_CAPABLE = 0b10;
export const ECN_CONGESTION = 0b11;
