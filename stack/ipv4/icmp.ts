// ICMP's own numbers (RFC 792, RFC 1122 §3.2.2). What it does with them is in ip/icmp.ts.
import { type Mbuf, sumChain } from '../../mbuf/internal.js';
import { flagTunable, integerTunable } from '../core/sysctl.js';
import { hard, Icmp, type IcmpDialect, type Meaning, type Rejection, soft } from '../ip/icmp.js';
import type { Arrival } from '../ip/network-layer.js';
import { IPPROTO_ICMP } from '../ip/protocols.js';
import type { IpVersion } from '../ip/version.js';

const UNREACHABLE = 3;
const TIME_EXCEEDED = 11;
const PARAMETER_PROBLEM = 12;
/** Timestamps, information and address masks. A type that we do not know may be an error. */
const OTHER_QUERIES = [13, 14, 15, 16, 17, 18];

const DIALECT: IcmpDialect = {
  protocol: IPPROTO_ICMP,
  echoRequest: 8,
  echoReply: 0,
  // RFC 1812 §4.3.2.3.
  longestError: 576,
  errorLimit: integerTunable('net.inet.icmp.icmplim', {
    default: 200,
    min: 0,
    max: 1_000_000,
    description: 'Most ICMP errors sent per second; 0 is no limit',
  }),
  echoLimit: integerTunable('net.inet.icmp.echolim', {
    default: 50_000,
    min: 0,
    max: 1_000_000,
    description: 'Most echo replies sent per second; 0 is no limit',
  }),
  answersMany: flagTunable('net.inet.icmp.bmcastecho', {
    default: 0,
    description: 'Answer echo requests to a broadcast or multicast address',
  }),
};

/** Types and codes, as they stand in the first two bytes. */
const REJECTIONS: Record<Rejection, number> = {
  noRoute: UNREACHABLE << 8,
  beyondScope: UNREACHABLE << 8,
  hostUnreachable: (UNREACHABLE << 8) | 1,
  protocolUnreachable: (UNREACHABLE << 8) | 2,
  portUnreachable: (UNREACHABLE << 8) | 3,
  tooBig: (UNREACHABLE << 8) | 4,
  hopLimit: TIME_EXCEEDED << 8,
  reassemblyTimeout: (TIME_EXCEEDED << 8) | 1,
};

/** By the code of a Destination Unreachable, as Linux reads them. It ignores the codes after these. */
const UNREACHABLE_MEANINGS: Meaning[] = [
  soft('ENETUNREACH'),
  soft('EHOSTUNREACH'),
  hard('ENOPROTOOPT'),
  hard('ECONNREFUSED'),
  hard('EMSGSIZE'),
  soft('ENOTSUP'), // The source route failed.
  hard('ENETUNREACH'), // 6 to 8: an unknown network, an unknown host, an isolated source.
  hard('EHOSTDOWN'),
  hard('ENONET'),
  hard('ENETUNREACH'), // 9 and 10: prohibited.
  hard('EHOSTUNREACH'),
  soft('ENETUNREACH'), // 11 and 12: for this type of service.
  soft('EHOSTUNREACH'),
  hard('EHOSTUNREACH'), // 13 to 15: filtered, or of too low a precedence.
  hard('EHOSTUNREACH'),
  hard('EHOSTUNREACH'),
];

export class Icmpv4 extends Icmp {
  constructor(version: IpVersion) {
    super(version, DIALECT);
  }

  reject(m: Mbuf, reason: Rejection, mtu = 0): void {
    this.sendError(m, REJECTIONS[reason], reason === 'tooBig' ? mtu : 0);
  }

  /** `pointer` is the offset of the byte that is wrong. */
  reportProblem(m: Mbuf, pointer: number): void {
    this.sendError(m, PARAMETER_PROBLEM << 8, pointer << 24);
  }

  protected otherInput(body: Mbuf, _arrival: Arrival, type: number, code: number, rest: number): void {
    const meaning = type === UNREACHABLE ? UNREACHABLE_MEANINGS[code] : undefined;
    if (meaning !== undefined) this.receiveError(body, meaning, rest & 0xffff);
    else if (type === TIME_EXCEEDED) this.receiveError(body, soft('EHOSTUNREACH'), 0);
    else if (type === PARAMETER_PROBLEM) this.receiveError(body, hard('EPROTO'), 0);
    else this.consume(body, 'dropOtherType');
  }

  protected sum(m: Mbuf, start: number): number {
    return sumChain(m, start, m.m_pkthdr.len - start);
  }

  protected mayDrawError(type: number): boolean {
    return type === DIALECT.echoRequest || type === DIALECT.echoReply || OTHER_QUERIES.includes(type);
  }
}
