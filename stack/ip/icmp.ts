// What ICMP (RFC 792, RFC 1122 §3.2.2) and ICMPv6 (RFC 4443) have in common: echo, and errors in both directions.
import {
  m_adj,
  M_BCAST,
  m_copydata,
  m_devget,
  m_freem,
  M_MCAST,
  M_NOWAIT,
  M_PREPEND,
  M_TSTMP,
  M_VLANTAG,
  type Mbuf,
} from '../../mbuf/internal.js';
import { createCounters } from '../core/counters.js';
import type { ErrorCode } from '../core/errors.js';
import { RateLimit } from '../core/rate-limit.js';
import type { Tunable } from '../core/sysctl.js';
import { type Address, anyAddress, isUnicast } from '../net/address.js';
import { type Ifnet, receivedOn } from '../net/ifnet.js';
import { VALID_SUM } from './checksum.js';
import { ICMP_COUNTERS } from './counters.js';
import { type Arrival, type DeliveryFailure, Envelope, type Transport } from './network-layer.js';
import { plateauBelow } from './path-mtu.js';
import { ECN_MASK, M_FORWARDED } from './protocols.js';
import type { IpHeader, IpVersion } from './version.js';

export const ICMP_HEADER_BYTES = 8;
/** Room for the headers of ICMP, IP, Ethernet and a driver. */
const HEADROOM = 88;
const QUOTED_TRANSPORT_BYTES = 8;

/** Why a packet is sent back. */
export type Rejection =
  | 'noRoute'
  | 'beyondScope'
  | 'hostUnreachable'
  | 'protocolUnreachable'
  | 'portUnreachable'
  | 'tooBig'
  | 'hopLimit'
  | 'reassemblyTimeout';

/** What an error that we receive means for the socket whose packet it quotes. */
export type Meaning = Pick<DeliveryFailure, 'code' | 'transient'>;

export const soft = (code: ErrorCode): Meaning => ({ code, transient: true });
export const hard = (code: ErrorCode): Meaning => ({ code, transient: false });

/** The numbers in which the two differ. */
export interface IcmpDialect {
  readonly protocol: number;
  readonly echoRequest: number;
  readonly echoReply: number;
  /** The longest packet that an error may be. */
  readonly longestError: number;
  readonly errorLimit: Tunable<number>;
  readonly echoLimit: Tunable<number>;
  readonly answersMany: Tunable<number>;
}

/** Whoever sends echo requests. `token` is a request's identifier and sequence number together. */
export interface EchoClient {
  /** False if no request waits for this reply. */
  onReply(token: number, arrival: Arrival): boolean;
  onFailure(token: number, code: ErrorCode): void;
}

/** A message's first four bytes but for the checksum are its `typeAndCode`, and the next four its `rest`. */
export abstract class Icmp implements Transport {
  readonly counters = createCounters(ICMP_COUNTERS);
  private readonly envelope: Envelope;
  private readonly errorRate = new RateLimit();
  private readonly echoRate = new RateLimit();

  constructor(
    protected readonly version: IpVersion,
    readonly dialect: IcmpDialect,
  ) {
    this.envelope = new Envelope(dialect.protocol);
    version.transports.set(dialect.protocol, this);
  }

  /** Frees a received packet, which starts with its IP header, and sends an error about it where that is allowed. */
  abstract reject(m: Mbuf, reason: Rejection, pointerOrMtu?: number): void;
  /** Takes the body of a message that is not an echo. */
  protected abstract otherInput(body: Mbuf, arrival: Arrival, type: number, code: number, rest: number): void;
  /** The sum of a message that begins at `start`, and of whatever else its checksum covers. */
  protected abstract sum(m: Mbuf, start: number, packet: Arrival | Envelope): number;
  /** False for an error, so that no two hosts exchange them for ever. */
  protected abstract mayDrawError(type: number): boolean;

  input(m: Mbuf, arrival: Arrival): void {
    const { headerLength, payloadLength } = arrival;
    if (payloadLength < ICMP_HEADER_BYTES) {
      this.consume(m, 'dropTooShort');
      return;
    }
    if (this.sum(m, headerLength, arrival) !== VALID_SUM) {
      this.consume(m, 'dropBadChecksum');
      return;
    }
    const { view } = m.m_region;
    const type = view.getUint8(m.m_data + headerLength);
    const code = view.getUint8(m.m_data + headerLength + 1);
    const rest = view.getInt32(m.m_data + headerLength + 4);
    const isHeardRaw = this.version.offerRaw(m, arrival);
    m_adj(m, headerLength + ICMP_HEADER_BYTES);

    if (type === this.dialect.echoRequest) this.answerEcho(m, arrival, rest);
    else if (type !== this.dialect.echoReply) this.otherInput(m, arrival, type, code, rest);
    else if (this.version.ip.echoClient?.onReply(rest, arrival) || isHeardRaw) this.consume(m, 'echoRepliesReceived');
    else this.consume(m, 'dropUnexpectedReply');
  }

  onFailure({ quoted, code, destination, mtu }: DeliveryFailure): void {
    const { ip } = this.version;
    if (code === 'EMSGSIZE') ip.lowerPathMtu(destination, mtu);
    if (quoted.getUint8(0) === this.dialect.echoRequest) ip.echoClient?.onFailure(quoted.getInt32(4), code);
  }

  /** Frees the packets whose next hop did not answer, and tells whoever sent each. */
  reportUnreachable(ifp: Ifnet, packets: Mbuf[]): void {
    for (const m of packets) {
      if (m.m_flags & M_FORWARDED) {
        this.reject(m, 'hostUnreachable');
      } else {
        this.notifySender(m, ifp.if_xname, hard('EHOSTUNREACH'), 0);
        m_freem(m);
      }
    }
  }

  sendBytes(bytes: Uint8Array, typeAndCode: number, rest: number, envelope: Envelope): ErrorCode | null {
    return this.send(m_devget(bytes, bytes.length, HEADROOM, null), typeAndCode, rest, envelope);
  }

  /** RFC 1122 §3.2.2, RFC 4443 §2.4 (e). `alsoToMany` is for the errors that a packet to a group may draw. */
  sendError(m: Mbuf, typeAndCode: number, rest: number, alsoToMany = false): void {
    const { version, dialect } = this;
    if (alsoToMany || !(m.m_flags & (M_BCAST | M_MCAST))) {
      const quote = firstBytes(m, dialect.longestError - version.headerBytes - ICMP_HEADER_BYTES);
      const header = version.readQuote(quote, m.m_pkthdr.rcvif?.if_xname ?? '');
      if (header !== null && this.isAnswerable(quote, header) && this.withinLimit(this.errorRate, dialect.errorLimit)) {
        if (this.sendBytes(quote, typeAndCode, rest, this.answering(header, 0)) === null) this.counters.errorsSent++;
      }
    }
    m_freem(m);
  }

  /** `mtu` is 0 if the error names none. */
  protected receiveError(quote: Mbuf, meaning: Meaning, mtu: number): void {
    const isOurs = this.notifySender(quote, receivedOn(quote).if_xname, meaning, mtu);
    this.consume(quote, isOurs ? 'errorsReceived' : 'dropBadQuote');
  }

  protected consume(m: Mbuf, counter: keyof typeof ICMP_COUNTERS): void {
    this.counters[counter]++;
    m_freem(m);
  }

  /** `body` is null if it could not be allocated. */
  send(body: Mbuf | null, typeAndCode: number, rest: number, envelope: Envelope): ErrorCode | null {
    const m = body === null ? null : M_PREPEND(body, ICMP_HEADER_BYTES, M_NOWAIT);
    if (m === null) {
      this.counters.dropNoMemory++;
      return 'ENOBUFS';
    }
    const { view } = m.m_region;
    view.setInt32(m.m_data, typeAndCode << 16);
    view.setInt32(m.m_data + 4, rest);
    view.setUint16(m.m_data + 2, this.sum(m, 0, envelope) ^ 0xffff);
    return this.version.ip.output(m, envelope);
  }

  /** The request's data goes back in the mbufs that it came in. */
  private answerEcho(data: Mbuf, arrival: Arrival, token: number): void {
    const { dialect, version } = this;
    this.counters.echoRequestsReceived++;
    const isForMany = (data.m_flags & (M_BCAST | M_MCAST)) !== 0;
    if (version.ip.standIn !== null && !isForMany && !version.ip.isLocal(arrival.destination)) {
      version.ip.standIn.onEcho(data, arrival, token);
    } else if (isForMany && !version.core.sysctl.read(dialect.answersMany)) {
      this.consume(data, 'dropBroadcastEcho');
    } else if (this.withinLimit(this.echoRate, dialect.echoLimit)) {
      data.m_flags &= ~(M_BCAST | M_MCAST | M_VLANTAG | M_TSTMP);
      data.m_pkthdr.csum_flags = 0;
      const envelope = this.answering(arrival, arrival.tos & ~ECN_MASK);
      if (this.send(data, dialect.echoReply << 8, token, envelope) === null) this.counters.echoRepliesSent++;
    } else {
      m_freem(data);
    }
  }

  /** RFC 4443 §2.2: from the address that the packet was for, if that is ours. */
  private answering({ source, destination }: Arrival, tos: number): Envelope {
    const { envelope } = this;
    envelope.source = this.version.ip.isLocal(destination) ? destination : this.sourceFor(source);
    envelope.destination = source;
    envelope.tos = tos;
    return envelope;
  }

  private sourceFor(destination: Address): Address {
    const any = anyAddress(this.version.family);
    return this.version.ip.path(destination, any)?.source ?? any;
  }

  private isAnswerable(packet: Uint8Array, { source, fragmentOffset, protocol, headerLength }: IpHeader): boolean {
    // An IPv6 fragment may be wrong in itself (RFC 8200 §4.5).
    if (!isUnicast(source) || (fragmentOffset > 0 && this.version.family === 4)) return false;
    if (protocol !== this.dialect.protocol || fragmentOffset > 0) return true;
    const type = packet[headerLength];
    return type === undefined ? this.version.family === 6 : this.mayDrawError(type);
  }

  /** False unless `packet` starts like one that we could have sent. */
  private notifySender(packet: Mbuf, zone: string, meaning: Meaning, mtu: number): boolean {
    const { version } = this;
    const bytes = firstBytes(packet, this.dialect.longestError);
    const header = version.readQuote(bytes, zone);
    if (header === null || header.fragmentOffset > 0 || !version.ip.answersFor(header.source)) return false;
    const { source, destination, headerLength, totalLength } = header;
    if (bytes.length < headerLength + QUOTED_TRANSPORT_BYTES) return false;
    const quoted = new DataView(bytes.buffer, headerLength, QUOTED_TRANSPORT_BYTES);
    const failure = { ...meaning, mtu: mtu || plateauBelow(totalLength), source, destination, quoted };
    const transport = version.transports.get(header.protocol);
    if (transport !== undefined) transport.onFailure(failure);
    else if (meaning.code === 'EMSGSIZE' && version.rawEndpointsOf(header.protocol).length > 0)
      version.ip.lowerPathMtu(destination, failure.mtu);
    return true;
  }

  private withinLimit(rate: RateLimit, tunable: Tunable<number>): boolean {
    const { sysctl, scheduler } = this.version.core;
    const perSecond = sysctl.read(tunable);
    if (perSecond === 0 || rate.allow(scheduler.now, perSecond)) return true;
    this.counters.rateLimited++;
    return false;
  }
}

export function firstBytes(m: Mbuf, most: number): Uint8Array {
  const bytes = new Uint8Array(Math.min(m.m_pkthdr.len, most));
  m_copydata(m, 0, bytes.length, bytes);
  return bytes;
}

export function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length);
}
