import { integerTunable } from '../core/sysctl.js';
import { Timer } from '../core/timers.js';
import { type DnsLayers, Exchange, type ExchangeOwner, type Failure } from './exchange.js';
import type { Question, Reply } from './message.js';
import type { Server } from './servers.js';

export const TIMEOUT = integerTunable('net.dns.timeout', {
  default: 1000,
  min: 1,
  max: 60_000,
  description: 'Milliseconds that a name server first has to answer; doubled with each round of the servers',
});

const TRIES = integerTunable('net.dns.tries', {
  default: 4,
  min: 1,
  max: 8,
  description: 'Rounds of the name servers before a query times out',
});

/** Time for a handshake that loses a segment or two, in units of the first time-out. */
const TCP_PATIENCE = 5;

/** One question, put to each server in turn until one answers. An answer that comes after its turn still counts. */
export class Query implements ExchangeOwner {
  private readonly exchanges = new Map<Server, Exchange>();
  private readonly timer: Timer<undefined>;
  private readonly failed = new Set<Server>();
  private current: Server | undefined;
  private turns = 0;
  private failure: Failure = 'ECONNREFUSED';

  /** `onEnd` is told which server answered. */
  constructor(
    private readonly layers: DnsLayers,
    private readonly servers: readonly Server[],
    private readonly question: Question,
    private readonly onEnd: (outcome: Reply | Failure, server?: Server) => void,
  ) {
    const { scheduler } = layers.core;
    this.timer = new Timer(scheduler.timers, undefined, () => this.onTimeout());
    scheduler.hold();
    this.askNext();
  }

  cancel(): void {
    this.end('ECANCELLED');
  }

  onTruncated({ server }: Exchange): void {
    this.current = server;
    this.timer.start(TCP_PATIENCE * this.layers.core.sysctl.read(TIMEOUT));
  }

  onOutcome(exchange: Exchange, outcome: Reply | Failure): void {
    const { server } = exchange;
    if (typeof outcome !== 'string') {
      this.layers.counters.answered++;
      this.end(outcome, server);
      return;
    }
    this.layers.counters.serverFailures++;
    exchange.close();
    this.failed.add(server);
    this.note(outcome);
    if (server === this.current) this.askNext();
  }

  private onTimeout(): void {
    this.layers.counters.timeouts++;
    this.note(this.current && this.exchanges.get(this.current)?.wasGarbled ? 'EBADRESP' : 'ETIMEOUT');
    this.askNext();
  }

  /** What a server has said tells more than another's silence. */
  private note(failure: Failure): void {
    const isSilence = (each: Failure): boolean => each === 'ETIMEOUT' || each === 'ECONNREFUSED';
    if (isSilence(this.failure) || !isSilence(failure)) this.failure = failure;
  }

  private askNext(): void {
    const { layers, servers } = this;
    const { sysctl } = layers.core;
    while (this.turns < servers.length * sysctl.read(TRIES)) {
      const round = Math.floor(this.turns / servers.length);
      const server = (this.current = servers[this.turns++ % servers.length]);
      if (server === undefined || this.failed.has(server)) continue;
      const exchange = this.exchanges.get(server) ?? new Exchange(layers, server, this.question, this);
      this.exchanges.set(server, exchange);
      exchange.send();
      this.timer.start(sysctl.read(TIMEOUT) * 2 ** round);
      return;
    }
    this.end(this.failure);
  }

  private end(outcome: Reply | Failure, server?: Server): void {
    const { scheduler } = this.layers.core;
    for (const [each, exchange] of this.exchanges) if (!this.failed.has(each)) exchange.close();
    this.timer.dispose();
    scheduler.release();
    this.onEnd(outcome, server);
  }
}
