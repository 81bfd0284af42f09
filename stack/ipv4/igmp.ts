// The messages of IGMP, versions 1 to 3 (RFC 1112, RFC 2236, RFC 3376). When they are sent is in ip/group-reports.ts.
import { m_adj, m_devget, m_freem, type Mbuf, sumBytes } from '../../mbuf/internal.js';
import { createCounters } from '../core/counters.js';
import { VALID_SUM } from '../ip/checksum.js';
import { GROUP_COUNTERS } from '../ip/counters.js';
import { decodeTime, type GroupRecord, packRecords } from '../ip/group-records.js';
import type { GroupProtocol, Query } from '../ip/group-reports.js';
import { firstBytes, viewOf } from '../ip/icmp.js';
import type { Link } from '../ip/link.js';
import { type Arrival, Envelope, type Transport } from '../ip/network-layer.js';
import { IP_HEADER_BYTES, IPPROTO_IGMP } from '../ip/protocols.js';
import type { IpVersion } from '../ip/version.js';
import { type Address, ANY_ADDRESS, type Ipv4Address, isMulticast } from '../net/address.js';
import { receivedOn } from '../net/ifnet.js';
import { ROUTER_ALERT } from './options.js';

const QUERY = 0x11;
const REPORTS = { 1: 0x12, 2: 0x16, 3: 0x22 };
const LEAVE = 0x17;

const ALL_HOSTS = 0xe000_0001 | 0;
const ALL_ROUTERS = 0xe000_0002 | 0;
const ALL_IGMPV3_ROUTERS = 0xe000_0016 | 0;

const HEADER_BYTES = 8;
const V3_QUERY_BYTES = 12;
const V1_DELAY_MS = 10_000;
const TIME_UNIT_MS = 100;
const INTERNETWORK_CONTROL = 0xc0;
/** Room for the headers of IP, Ethernet and a driver. */
const HEADROOM = 56;

export class Igmp implements GroupProtocol, Transport {
  readonly counters = createCounters(GROUP_COUNTERS);
  readonly allHosts = ALL_HOSTS;

  constructor(private readonly ipv4: IpVersion) {
    ipv4.transports.set(IPPROTO_IGMP, this);
  }

  isReported(group: Address): boolean {
    return group !== ALL_HOSTS;
  }

  input(m: Mbuf, arrival: Arrival): void {
    const link = this.ipv4.links.get(receivedOn(m));
    m_adj(m, arrival.headerLength);
    const message = viewOf(firstBytes(m, arrival.payloadLength));
    m_freem(m);
    if (link !== undefined) this.counters[receive(link, message, arrival)]++;
  }

  onFailure(): void {
    // Reports go to groups, and those draw no errors.
  }

  sendRecords(link: Link, records: GroupRecord[]): void {
    for (const { count, bytes } of packRecords(
      records,
      link.mtu - IP_HEADER_BYTES - ROUTER_ALERT.length - HEADER_BYTES,
    )) {
      this.send(link, ALL_IGMPV3_ROUTERS, REPORTS[3], count, bytes);
    }
  }

  sendOlder(link: Link, version: 1 | 2, group: Address, isMember: boolean): void {
    if (isMember) this.send(link, group, REPORTS[version], group as Ipv4Address);
    else if (version === 2) this.send(link, ALL_ROUTERS, LEAVE, group as Ipv4Address);
  }

  private send(link: Link, destination: Address, type: number, rest: number, body: Buffer = Buffer.alloc(0)): void {
    const message = Buffer.concat([Buffer.alloc(HEADER_BYTES), body]);
    message.writeUint8(type);
    message.writeInt32BE(rest, 4);
    message.writeUint16BE(sumBytes(viewOf(message), 0, message.length) ^ 0xffff, 2);
    const envelope = new Envelope(IPPROTO_IGMP);
    envelope.source = this.ipv4.selectSource(link, destination, destination);
    envelope.destination = destination;
    envelope.tos = INTERNETWORK_CONTROL;
    envelope.ifp = link.ifp;
    envelope.routerAlert = true;
    const m = m_devget(message, message.length, HEADROOM, null);
    if (m === null) this.ipv4.drop(null, 'dropNoMemory');
    else if (this.ipv4.ip.output(m, envelope) === null) this.counters.reportsSent++;
  }
}

function receive({ groups }: Link, message: DataView, { ttl, destination }: Arrival): keyof typeof GROUP_COUNTERS {
  const { byteLength } = message;
  if (byteLength < HEADER_BYTES || sumBytes(message, 0, byteLength) !== VALID_SUM) return 'dropMalformed';
  if (ttl !== 1) return 'dropOffLink';
  const type = message.getUint8(0);
  if (type === REPORTS[1] || type === REPORTS[2]) groups.reports.onOlderReport(message.getInt32(4));
  if (type === LEAVE || Object.values(REPORTS).includes(type)) return 'reportsReceived';
  const query = type === QUERY ? readQuery(message) : null;
  if (query === null) return 'dropMalformed';
  // RFC 3376 §9.1.
  if (query.group === null && isMulticast(destination) && destination !== ALL_HOSTS) return 'dropOffLink';
  groups.reports.onQuery(query);
  return 'queriesReceived';
}

/** RFC 3376 §7.1: the length and the time tell the versions apart. */
function readQuery(message: DataView): Query | null {
  const time = message.getUint8(1);
  const group = message.getInt32(4) === ANY_ADDRESS ? null : message.getInt32(4);
  if (message.byteLength === HEADER_BYTES && time === 0) {
    return { version: 1, group: null, sources: [], longestDelayMs: V1_DELAY_MS, robustness: 0 };
  }
  if (group !== null && !isMulticast(group)) return null;
  if (message.byteLength === HEADER_BYTES) {
    return { version: 2, group, sources: [], longestDelayMs: time * TIME_UNIT_MS, robustness: 0 };
  }
  const count = message.byteLength < V3_QUERY_BYTES ? Infinity : message.getUint16(10);
  if (message.byteLength < V3_QUERY_BYTES + 4 * count || (group === null && count > 0)) return null;
  const sources = Array.from({ length: count }, (_, index) => message.getInt32(V3_QUERY_BYTES + 4 * index));
  const longestDelayMs = decodeTime(time, 4) * TIME_UNIT_MS;
  return { version: 3, group, sources, longestDelayMs, robustness: message.getUint8(8) & 7 };
}
