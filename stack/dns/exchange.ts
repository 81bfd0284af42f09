import type { Core } from '../core/core.js';
import type { Counters } from '../core/counters.js';
import type { Tcp } from '../tcp/tcp.js';
import type { Udp } from '../udp/udp.js';
import type { DNS_COUNTERS } from './counters.js';
import {
  buildQuery,
  FORMERR,
  NOERROR,
  NOTIMP,
  NXDOMAIN,
  type Question,
  readReply,
  REFUSED,
  type Reply,
} from './message.js';
import type { Server } from './servers.js';
import { type Listener, overTcp, overUdp, type Transport } from './transports.js';

/** Why there is no reply, by the codes of `node:dns`. */
export type Failure =
  'EBADRESP' | 'ECANCELLED' | 'ECONNREFUSED' | 'EFORMERR' | 'ENOTIMP' | 'EREFUSED' | 'ESERVFAIL' | 'ETIMEOUT';

const FAILURES: Record<number, Failure> = { [FORMERR]: 'EFORMERR', [NOTIMP]: 'ENOTIMP', [REFUSED]: 'EREFUSED' };

export interface DnsLayers {
  readonly core: Core;
  readonly udp: Udp;
  readonly tcp: Tcp;
  readonly counters: Counters<typeof DNS_COUNTERS>;
}

export interface ExchangeOwner {
  onTruncated(exchange: Exchange): void;
  onOutcome(exchange: Exchange, outcome: Reply | Failure): void;
}

/** One question to one server: over UDP with EDNS, without EDNS if the server balks, and over TCP if need be. */
export class Exchange implements Listener {
  /** Something came for this query that could not be read. */
  wasGarbled = false;
  private readonly id: number;
  private transport: Transport;
  private query: Buffer;
  private withEdns: boolean;
  private isOverTcp = false;

  constructor(
    private readonly layers: DnsLayers,
    readonly server: Server,
    private readonly question: Question,
    private readonly owner: ExchangeOwner,
  ) {
    this.id = layers.core.environment.random() >>> 16;
    this.withEdns = !server.lacksEdns;
    this.query = buildQuery(this.id, question, this.withEdns);
    this.transport = overUdp(layers.udp, server, this);
  }

  /** TCP repeats by itself. */
  send(): void {
    if (this.isOverTcp) return;
    this.layers.counters.sent++;
    this.transport.send(this.query);
  }

  close(): void {
    this.transport.close();
  }

  onMessage(bytes: Buffer): void {
    const reply = readReply(bytes, this.query);
    if (typeof reply === 'string') this.drop(reply);
    else if (reply.isTruncated) this.onTruncated();
    else if (reply.code === NOERROR || reply.code === NXDOMAIN) this.owner.onOutcome(this, reply);
    else if (reply.code === FORMERR && this.withEdns && !this.isOverTcp) this.sendWithoutEdns();
    else this.owner.onOutcome(this, FAILURES[reply.code] ?? 'ESERVFAIL');
  }

  onUnreachable(): void {
    this.owner.onOutcome(this, 'ECONNREFUSED');
  }

  /** Anyone can send a datagram, so the true reply may still come. On a connection no other will. */
  private drop(reason: 'dropMalformed' | 'dropUnexpected'): void {
    this.layers.counters[reason]++;
    this.wasGarbled ||= reason === 'dropMalformed';
    if (this.isOverTcp) this.owner.onOutcome(this, 'EBADRESP');
  }

  private onTruncated(): void {
    if (this.isOverTcp) {
      this.drop('dropMalformed');
      return;
    }
    this.layers.counters.sentOverTcp++;
    this.isOverTcp = true;
    this.transport.close();
    this.transport = overTcp(this.layers.tcp, this.server, this);
    this.transport.send(this.query);
    this.owner.onTruncated(this);
  }

  /** RFC 6891 §6.2.2, §7. */
  private sendWithoutEdns(): void {
    this.withEdns = false;
    this.query = buildQuery(this.id, this.question, false);
    this.send();
  }
}
