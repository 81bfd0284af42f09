// ICMPv6's own numbers (RFC 4443), and the way to the protocols that it carries. The rest is in ip/icmp.ts.
import { foldSum, m_freem, type Mbuf, sumChain } from '../../mbuf/internal.js';
import { flagTunable, integerTunable } from '../core/sysctl.js';
import { pseudoHeaderSum } from '../ip/checksum.js';
import { firstBytes, hard, Icmp, type IcmpDialect, type Meaning, type Rejection, soft, viewOf } from '../ip/icmp.js';
import type { Link } from '../ip/link.js';
import type { Arrival, Envelope } from '../ip/network-layer.js';
import { IP_MAX_PACKET, IPPROTO_ICMPV6, IPV6_MIN_MTU } from '../ip/protocols.js';
import { receivedOn } from '../net/ifnet.js';
import { REDIRECT } from './discovery/messages.js';
import { type Problem, UNKNOWN_NEXT_HEADER } from './extensions.js';
import type { Ipv6Header } from './header.js';
import type { Ipv6 } from './ipv6.js';

const UNREACHABLE = 1;
const TOO_BIG = 2;
const TIME_EXCEEDED = 3;
const PARAMETER_PROBLEM = 4;
const FIRST_INFORMATIONAL = 128;

const DIALECT: IcmpDialect = {
  protocol: IPPROTO_ICMPV6,
  echoRequest: 128,
  echoReply: 129,
  longestError: IPV6_MIN_MTU,
  errorLimit: integerTunable('net.inet6.icmp6.errppslimit', {
    default: 200,
    min: 0,
    max: 1_000_000,
    description: 'Most ICMPv6 errors sent per second; 0 is no limit',
  }),
  echoLimit: integerTunable('net.inet6.icmp6.echolim', {
    default: 50_000,
    min: 0,
    max: 1_000_000,
    description: 'Most ICMPv6 echo replies sent per second; 0 is no limit',
  }),
  answersMany: flagTunable('net.inet6.icmp6.mcastecho', {
    default: 1,
    description: 'Answer echo requests to an IPv6 multicast address',
  }),
};

/** Types and codes, as they stand in the first two bytes. */
const REJECTIONS: Record<Rejection, number> = {
  noRoute: UNREACHABLE << 8,
  beyondScope: (UNREACHABLE << 8) | 2,
  hostUnreachable: (UNREACHABLE << 8) | 3,
  protocolUnreachable: (PARAMETER_PROBLEM << 8) | UNKNOWN_NEXT_HEADER,
  portUnreachable: (UNREACHABLE << 8) | 4,
  tooBig: TOO_BIG << 8,
  hopLimit: TIME_EXCEEDED << 8,
  reassemblyTimeout: (TIME_EXCEEDED << 8) | 1,
};

/** By the code of a Destination Unreachable, as Linux reads them. */
const UNREACHABLE_MEANINGS: Meaning[] = [
  soft('ENETUNREACH'),
  hard('EACCES'), // Prohibited.
  soft('EHOSTUNREACH'), // Beyond the source's scope.
  soft('EHOSTUNREACH'),
  hard('ECONNREFUSED'),
  hard('EACCES'), // 5 and 6: refused by a policy, or by a route.
  hard('EACCES'),
];

/** A message of neighbour discovery or MLD, with a sound checksum. Valid only during the call. */
export interface Message {
  readonly link: Link;
  readonly header: Ipv6Header;
  readonly type: number;
  readonly code: number;
  /** The four bytes after the checksum. */
  readonly rest: number;
  readonly body: DataView;
}

export class Icmpv6 extends Icmp {
  /** By type. */
  readonly handlers = new Map<number, (message: Message) => void>();

  constructor(private readonly ipv6: Ipv6) {
    super(ipv6, DIALECT);
  }

  reject(m: Mbuf, reason: Rejection, pointerOrMtu = 0): void {
    this.sendError(m, REJECTIONS[reason], pointerOrMtu);
  }

  reportProblem(m: Mbuf, { code, pointer, alsoToMany }: Required<Problem>['report']): void {
    this.sendError(m, (PARAMETER_PROBLEM << 8) | code, pointer, alsoToMany);
  }

  protected otherInput(m: Mbuf, _arrival: Arrival, type: number, code: number, rest: number): void {
    const handler = this.handlers.get(type);
    const link = this.ipv6.links.get(receivedOn(m));
    if (type === TOO_BIG) {
      // RFC 8201 §4: no IPv6 link has a smaller MTU.
      if (rest >>> 0 < IPV6_MIN_MTU) this.consume(m, 'dropBadQuote');
      else this.receiveError(m, hard('EMSGSIZE'), Math.min(rest >>> 0, IP_MAX_PACKET));
    } else if (type < FIRST_INFORMATIONAL) {
      this.receiveError(m, meaningOf(type, code), 0);
    } else if (handler === undefined || link === undefined || link.isLoopback) {
      this.consume(m, 'dropOtherType');
    } else {
      const body = viewOf(firstBytes(m, m.m_pkthdr.len));
      m_freem(m);
      handler({ link, header: this.ipv6.incoming, type, code, rest, body });
    }
  }

  protected sum(m: Mbuf, start: number, packet: Arrival | Envelope): number {
    const length = m.m_pkthdr.len - start;
    return foldSum(sumChain(m, start, length) + pseudoHeaderSum(packet, length));
  }

  protected mayDrawError(type: number): boolean {
    return type >= FIRST_INFORMATIONAL && type !== REDIRECT;
  }
}

/** §2.4 (a): an error of an unknown type is passed on too. */
function meaningOf(type: number, code: number): Meaning {
  if (type === UNREACHABLE) return UNREACHABLE_MEANINGS[code] ?? hard('EPROTO');
  if (type === TIME_EXCEEDED) return soft('EHOSTUNREACH');
  return type === PARAMETER_PROBLEM ? hard('EPROTO') : soft('EPROTO');
}
