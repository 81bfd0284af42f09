import { m_adj, M_BCAST, m_freem, M_MCAST, type Mbuf } from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import { createCounters } from '../core/counters.js';
import type { Tunables } from '../core/sysctl.js';
import type { TimerQueue } from '../core/timers.js';
import { verifyTransportChecksum } from '../ip/checksum.js';
import {
  type Arrival,
  type DeliveryFailure,
  Envelope,
  type NetworkLayer,
  type Transport,
} from '../ip/network-layer.js';
import { ECN_MASK, IPPROTO_TCP } from '../ip/protocols.js';
import { ConnectionTable } from '../socket/connection-table.js';
import { isBoundTo, PortTable } from '../socket/ports.js';
import { abort } from './closing/close.js';
import type { TimeWait } from './closing/time-wait.js';
import { TCP_COUNTERS, type TcpCounter } from './counters.js';
import { onDeliveryFailure } from './icmp-errors.js';
import { connectionInput } from './input.js';
import type { HalfOpen } from './opening/half-open.js';
import type { Listener } from './opening/listener.js';
import { Secrets } from './opening/secrets.js';
import { Delivery } from './recovery/delivery.js';
import { tcpOutput } from './sending/output.js';
import { PACKETS_PER_TURN, Rota } from './sending/rota.js';
import { StarvedWriters } from './sending/writer.js';
import type { Tcb } from './tcb.js';
import { answerWithReset } from './wire/emit.js';
import { readOptions } from './wire/options.js';
import { headerLengthAt, Segment, TCP_HEADER_BYTES } from './wire/segment.js';

export type Connection = Tcb | HalfOpen | TimeWait;

/** One stack's TCP: it checks each segment, and finds whom it is for. */
export class Tcp implements Transport {
  readonly counters = createCounters(TCP_COUNTERS);
  readonly sysctl: Tunables;
  readonly timers: TimerQueue;
  readonly secrets: Secrets;
  readonly connections: ConnectionTable<Connection>;
  readonly listeners = new PortTable<Listener>();
  /** Gets what no listener is bound for, in a stack that stands in for other hosts. */
  defaultListener: Listener | null = null;
  readonly rota: Rota<Tcb>;
  readonly starvedWriters: StarvedWriters;

  // What is held against the stack's limits.
  halfOpenCount = 0;
  timeWaitCount = 0;
  bufferGrowth = 0;
  reassemblyStorage = 0;

  // Reused for every segment.
  readonly outgoing = new Segment();
  readonly envelope = new Envelope(IPPROTO_TCP);
  readonly delivery = new Delivery();
  private readonly incoming = new Segment();

  constructor(
    readonly core: Core,
    readonly network: NetworkLayer,
  ) {
    this.sysctl = core.sysctl;
    this.timers = core.scheduler.timers;
    this.secrets = new Secrets(core.environment);
    this.connections = new ConnectionTable(core.environment.random());
    this.rota = new Rota(core.scheduler, this.counters, tcpOutput);
    this.starvedWriters = new StarvedWriters(this.timers);
    network.register(IPPROTO_TCP, this);
  }

  get now(): number {
    return this.core.scheduler.now;
  }

  get openCount(): number {
    return this.connections.size - this.halfOpenCount - this.timeWaitCount;
  }

  input(m: Mbuf, arrival: Arrival): void {
    this.counters.segmentsReceived++;
    const segment = this.incoming;
    const target = this.parse(m, arrival, segment) ?? this.demultiplex(segment);
    let reason;
    if (target === null || typeof target === 'string') {
      reason = target;
      m_freem(m);
    } else {
      m_adj(m, m.m_pkthdr.len - segment.length);
      reason = connectionInput(target, segment, m);
    }
    if (reason !== null) this.counters[reason]++;
  }

  onFailure(failure: DeliveryFailure): void {
    onDeliveryFailure(this, failure);
  }

  /** Ends connections with a reset, after what they were about to send. */
  abortAll(matches: (connection: Connection) => boolean): void {
    for (const connection of this.connections.all().filter(matches)) {
      if (connection.kind === 'tcb') {
        tcpOutput(connection, PACKETS_PER_TURN);
        abort(connection, 'ENETDOWN');
      } else {
        connection.remove();
      }
    }
  }

  /** Fills in `segment`, or says what is wrong with it. */
  private parse(m: Mbuf, arrival: Arrival, segment: Segment): TcpCounter | null {
    const { view } = m.m_region;
    const at = m.m_data + arrival.headerLength;
    const { payloadLength } = arrival;
    const headerLength = payloadLength < TCP_HEADER_BYTES ? 0 : headerLengthAt(view, at);
    if (headerLength < TCP_HEADER_BYTES || headerLength > payloadLength) return 'dropBadHeader';
    if (m.m_flags & (M_BCAST | M_MCAST)) return 'dropBroadcast';
    const verdict = verifyTransportChecksum(m, arrival, payloadLength);
    if (verdict === 'dropBadChecksum') return verdict;
    if (verdict === 'checksumsOffloaded') this.counters.checksumsOffloaded++;
    else this.counters.checksumsInSoftware++;

    segment.read(view, at);
    segment.localAddress = arrival.destination;
    segment.remoteAddress = arrival.source;
    segment.length = payloadLength - headerLength;
    segment.ecn = arrival.tos & ECN_MASK;
    // A gateway's guest is owed a refusal, whatever port it tries.
    if (segment.remotePort === 0 || (segment.localPort === 0 && this.defaultListener === null)) return 'dropBadHeader';
    return readOptions(segment, view, at + TCP_HEADER_BYTES, at + headerLength) ? null : 'dropBadOptions';
  }

  /** The connection that is to process the segment. Otherwise it has been dealt with, or dropped for a reason. */
  private demultiplex(segment: Segment): Tcb | TcpCounter | null {
    const connection = this.connections.find(segment);
    if (connection?.kind === 'tcb') return connection;
    if (connection?.kind === 'halfOpen') {
      return connection.screen(segment) ?? connection.listener.complete(connection, segment);
    }

    const listener =
      this.listeners.at(segment.localPort).find((each) => isBoundTo(each, segment.localAddress)) ??
      this.defaultListener;
    if (connection !== null) {
      if (listener !== null && connection.admits(segment)) return listener.input(segment, connection);
      connection.input(segment);
      return 'dropInTimeWait';
    }
    if (listener !== null) return listener.input(segment);
    answerWithReset(this, segment);
    return 'dropNoSocket';
  }
}
