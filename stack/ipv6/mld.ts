// The messages of MLD, versions 1 and 2 (RFC 2710, RFC 3810). When they are sent is in ip/group-reports.ts.
import { createCounters } from '../core/counters.js';
import { GROUP_COUNTERS } from '../ip/counters.js';
import { decodeTime, type GroupRecord, packRecords } from '../ip/group-records.js';
import type { GroupProtocol, Query } from '../ip/group-reports.js';
import { ICMP_HEADER_BYTES } from '../ip/icmp.js';
import type { Link } from '../ip/link.js';
import { Envelope } from '../ip/network-layer.js';
import { IPPROTO_ICMPV6, IPV6_HEADER_BYTES } from '../ip/protocols.js';
import { type Address, isLinkLocal, isMulticast, isUnspecified } from '../net/address.js';
import {
  ALL_NODES,
  ALL_ROUTERS,
  ANY_IPV6_ADDRESS,
  bytesOf,
  fromGroups,
  IPV6_ADDRESS_BYTES,
  type Ipv6Address,
  readIpv6,
} from '../net/ipv6-address.js';
import { EXTENSION_BYTES } from './extensions.js';
import type { Message } from './icmp.js';
import type { Ipv6 } from './ipv6.js';
import { INTERFACE_SCOPE, scopeOf } from './source-selection.js';

const QUERY = 130;
const V1_REPORT = 131;
const V1_DONE = 132;
const V2_REPORT = 143;

const ALL_MLDV2_ROUTERS = fromGroups([0xff02, 0, 0, 0, 0, 0, 0, 0x16]);
/** Of the body, before its sources. */
const V2_QUERY_BYTES = 20;

export class Mld implements GroupProtocol {
  readonly counters = createCounters(GROUP_COUNTERS);
  readonly allHosts = ALL_NODES;

  constructor(private readonly ipv6: Ipv6) {
    for (const type of [QUERY, V1_REPORT, V1_DONE, V2_REPORT]) {
      ipv6.icmp.handlers.set(type, (message) => this.counters[receive(message)]++);
    }
  }

  isReported(group: Address): boolean {
    return group !== ALL_NODES && scopeOf(group as Ipv6Address) > INTERFACE_SCOPE;
  }

  sendRecords(link: Link, records: GroupRecord[]): void {
    for (const { count, bytes } of packRecords(
      records,
      link.mtu - IPV6_HEADER_BYTES - EXTENSION_BYTES - ICMP_HEADER_BYTES,
    )) {
      this.send(link, ALL_MLDV2_ROUTERS, V2_REPORT, count, bytes);
    }
  }

  sendOlder(link: Link, _version: number, group: Address, isMember: boolean): void {
    this.send(link, isMember ? group : ALL_ROUTERS, isMember ? V1_REPORT : V1_DONE, 0, bytesOf(group as Ipv6Address));
  }

  /** RFC 3590 §4: from no address while the link-local one is still tentative. */
  private send(link: Link, destination: Address, type: number, rest: number, body: Buffer): void {
    const envelope = new Envelope(IPPROTO_ICMPV6);
    envelope.source =
      link.addresses.find((own) => own.isUsable && isLinkLocal(own.address))?.address ?? ANY_IPV6_ADDRESS;
    envelope.destination = destination;
    envelope.ifp = link.ifp;
    envelope.routerAlert = true;
    if (this.ipv6.icmp.sendBytes(body, type << 8, rest, envelope) === null) this.counters.reportsSent++;
  }
}

function receive(message: Message): keyof typeof GROUP_COUNTERS {
  const { link, header, type, body } = message;
  // RFC 3810 §6.2.
  const isFromLink = isLinkLocal(header.source) || (type !== QUERY && isUnspecified(header.source));
  if (!isFromLink || header.ttl !== 1 || !header.routerAlert) return 'dropOffLink';
  if (type === V2_REPORT) return 'reportsReceived';
  if (body.byteLength < IPV6_ADDRESS_BYTES) return 'dropMalformed';
  if (type === V1_REPORT) link.groups.reports.onOlderReport(readIpv6(body, 0, ''));
  if (type !== QUERY) return 'reportsReceived';
  const query = readQuery(message);
  if (query === null) return 'dropMalformed';
  link.groups.reports.onQuery(query);
  return 'queriesReceived';
}

/** RFC 3810 §8.1: the length tells the versions apart. */
function readQuery({ link, rest, body }: Message): Query | null {
  const time = rest >>> 16;
  const named = readIpv6(body, 0, '');
  const group = isUnspecified(named) ? null : named;
  if (group !== null && !isMulticast(group)) return null;
  if (body.byteLength === IPV6_ADDRESS_BYTES)
    return { version: 2, group, sources: [], longestDelayMs: time, robustness: 0 };
  const count = body.byteLength < V2_QUERY_BYTES ? Infinity : body.getUint16(18);
  if (body.byteLength < V2_QUERY_BYTES + IPV6_ADDRESS_BYTES * count || (group === null && count > 0)) return null;
  const sources = Array.from({ length: count }, (_, index) =>
    readIpv6(body, V2_QUERY_BYTES + IPV6_ADDRESS_BYTES * index, link.ifp.if_xname),
  );
  return { version: 3, group, sources, longestDelayMs: decodeTime(time, 12), robustness: body.getUint8(16) & 7 };
}
