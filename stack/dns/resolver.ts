// A stub resolver (RFC 1034 §5.3.1): it leaves the work to recursive servers, and remembers what they say.
import type { Core } from '../core/core.js';
import { createCounters } from '../core/counters.js';
import { Binding } from '../dhcp/binding.js';
import type { Ip, NameService } from '../ip/ip.js';
import type { Tcp } from '../tcp/tcp.js';
import type { Udp } from '../udp/udp.js';
import { AliasChain } from './aliases.js';
import { Cache } from './cache.js';
import { DNS_COUNTERS } from './counters.js';
import type { DnsLayers, Failure } from './exchange.js';
import { type DnsRecord, NXDOMAIN, type Question, type Reply } from './message.js';
import { isSecret } from './names.js';
import { Query } from './query.js';
import { DNS_PORT, formatServer, type Server, withoutRepeats } from './servers.js';

/** How long the server that stood in for another is asked first. */
const STAND_IN_MS = 60_000;

/** An alias whose target has no such record gives an empty list, and not ENODATA. */
export type Finding = readonly DnsRecord[] | Failure | 'ENODATA' | 'ENOTFOUND';

type Waiter = (outcome: Reply | Failure) => void;

export class Resolver implements DnsLayers {
  readonly counters = createCounters(DNS_COUNTERS);
  private readonly cache: Cache;
  private readonly pending = new Map<string, { query: Query; waiters: Set<Waiter> }>();
  private standIn = { server: '', until: -Infinity };
  private closed = false;

  constructor(
    readonly core: Core,
    readonly ip: Ip,
    readonly udp: Udp,
    readonly tcp: Tcp,
  ) {
    this.cache = new Cache(core.scheduler);
    // On another network, a server with the same address may know other names.
    ip.addresses.listeners.add((_, change) => {
      if (change === 'removed') this.cache.clear();
    });
  }

  /** From leases and router adverts. */
  get learnedServers(): Server[] {
    const addresses = this.nameServices.flatMap(({ servers }) => servers);
    return withoutRepeats(addresses.map((address) => ({ address, port: DNS_PORT })));
  }

  get searchList(): string[] {
    return [...new Set(this.nameServices.flatMap(({ search }) => search))];
  }

  /** The records of a type at the end of the name's CNAMEs. If a reply stops short of that, we ask on. */
  async find(servers: readonly Server[], { name, type }: Question, signal?: AbortSignal): Promise<Finding> {
    if (isSecret(name)) return 'ENOTFOUND';
    const chain = new AliasChain(name);
    for (;;) {
      const asked = chain.end;
      const reply = await new Promise<Reply | Failure>((resolve) =>
        this.ask(servers, { name: asked, type }, resolve, signal),
      );
      // A server that gave an alias and will not speak of its target has no more to give.
      if (typeof reply === 'string') return reply === 'EREFUSED' && asked !== name ? [] : reply;
      if (reply.code === NXDOMAIN) return 'ENOTFOUND';
      const found = type === 'ANY' ? reply.answers : chain.follow(reply.answers, type);
      if (found.length > 0) return found;
      const isFinal = chain.end === asked || reply.authorities.some((record) => record.type === 'SOA');
      if (isFinal || chain.isBroken) return chain.isEmpty ? 'ENODATA' : [];
    }
  }

  /** Those who ask the same share one query, which also gives a forger only one to hit (RFC 5452 §5). */
  ask(servers: readonly Server[], question: Question, waiter: Waiter, signal?: AbortSignal): void {
    const { upcall } = this.core.scheduler;
    const key = [question.type, question.name, ...servers.map(formatServer)].join(' ');
    const known =
      this.closed || signal?.aborted ? 'ECANCELLED' : servers.length === 0 ? 'ECONNREFUSED' : this.cache.find(key);
    if (known !== null) {
      if (typeof known !== 'string') this.counters.cacheHits++;
      upcall(() => waiter(known));
      return;
    }
    if (!this.pending.has(key)) this.start(key, this.inOrder(servers), question);
    this.pending.get(key)?.waiters.add(waiter);
    signal?.addEventListener('abort', () => this.withdraw(key, waiter));
  }

  close(): void {
    this.closed = true;
    for (const { query } of this.pending.values()) query.cancel();
  }

  /** RFC 8106 §5.3.1: what DHCP says goes before what routers say. */
  private get nameServices(): NameService[] {
    return [...this.ip.nameServices].sort((a, b) => Number(b instanceof Binding) - Number(a instanceof Binding));
  }

  private start(key: string, servers: Server[], question: Question): void {
    const { scheduler } = this.core;
    const waiters = new Set<Waiter>();
    const query = new Query(this, servers, question, (outcome, server) => {
      this.pending.delete(key);
      if (typeof outcome !== 'string') this.cache.store(key, outcome);
      if (server && server !== servers[0]) {
        this.standIn = { server: formatServer(server), until: scheduler.now + STAND_IN_MS };
      }
      for (const waiter of waiters) scheduler.upcall(() => waiter(outcome));
    });
    this.pending.set(key, { query, waiters });
  }

  /** The query goes on only if another waits for it. */
  private withdraw(key: string, waiter: Waiter): void {
    const pending = this.pending.get(key);
    if (!pending?.waiters.delete(waiter)) return;
    if (pending.waiters.size === 0) pending.query.cancel();
    this.core.scheduler.upcall(() => waiter('ECANCELLED'));
  }

  private inOrder(servers: readonly Server[]): Server[] {
    const first = this.core.scheduler.now < this.standIn.until ? this.standIn.server : '';
    return servers.toSorted((a, b) => Number(formatServer(b) === first) - Number(formatServer(a) === first));
  }
}
