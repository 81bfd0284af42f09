// The queries of node:dns, `resolve*` and `reverse`. They go over the stack, or fail.
import { AsyncResource } from 'node:async_hooks';
import dns from 'node:dns';
import { isIP, isIPv6 } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { Context, Resolver } from '../context.js';
import { patch, patchInUse } from './patch.js';
import { outsideUse } from './scope.js';

/** The native half of a dns.Resolver, through which all its queries pass: also those of the module and of `promises`. */
interface Channel {
  getServers(): [address: string, port: number][];
}

interface Query {
  oncomplete(code: string | null, result?: unknown, ttls?: number[]): void;
}

/** The channels that the program has given servers since the first `use`. */
const chosen = new WeakSet<Channel>();
/** For each stack, the module's own channels, once `dns.setServers` within `use` has overruled their servers. */
const overruled = new WeakMap<Context, (Channel | undefined)[]>();
let hostServers: ReturnType<Channel['getServers']>;
let lastAskedForServers: Channel | undefined;

/** For `cancel()`: the callbacks of each channel's queries that have not been answered. */
const unanswered = new WeakMap<Channel, Set<Query['oncomplete']>>();

export function patchQueries(): void {
  const modules = [dns, dns.promises];
  for (const module of modules) {
    patchInUse(module, 'setServers', (context, { args: [servers] }) => {
      context.resolver.setServers(servers as string[]);
      overruled.set(context, modules.map(channelOf));
    });
  }
  const fresh = (new dns.Resolver() as unknown as { _handle: Channel })._handle;
  hostServers = fresh.getServers();
  patchChannels(Object.getPrototypeOf(fresh) as Channel);
}

/** Node shows it in no other way. */
function channelOf(module: { getServers(): unknown }): Channel | undefined {
  module.getServers();
  return lastAskedForServers;
}

function patchChannels(prototype: Channel): void {
  for (const name of Object.getOwnPropertyNames(prototype)) {
    const type = name === 'getHostByAddr' ? 'reverse' : /^query(\w+)$/.exec(name)?.[1]?.toUpperCase();
    if (type === undefined) continue;
    patchInUse(prototype, name, (context, { self, args: [query, host] }) => {
      ask(resolverFor(context, self), type, host as string, completerOf(self, query as Query));
      return 0;
    });
  }
  patch(prototype, 'setServers', ({ self, proceed }) => {
    chosen.add(self);
    return proceed();
  });
  patch(prototype, 'cancel', ({ self, proceed }) => {
    for (const complete of unanswered.get(self) ?? []) process.nextTick(complete, dns.CANCELLED);
    return proceed();
  });
  patchInUse(prototype, 'getServers', (context, { self, proceed }) => {
    lastAskedForServers = self;
    return hasOwnServers(context, self) ? proceed() : context.resolver.getServers().map(readServer);
  });
}

/** Whether its servers are the program's choice, and not the host's. One from before the first `use` shows by differing. */
function hasOwnServers(context: Context, channel: Channel): boolean {
  if (overruled.get(context)?.includes(channel)) return false;
  const servers = outsideUse(() => channel.getServers());
  return chosen.has(channel) || !isDeepStrictEqual(servers, hostServers);
}

function resolverFor(context: Context, channel: Channel): Resolver {
  if (!hasOwnServers(context, channel)) return context.resolver;
  const servers = outsideUse(() => channel.getServers());
  return context.createResolver(servers.map(([ip, port]) => `${isIPv6(ip) ? `[${ip}]` : ip}:${port}`));
}

/** Only its first call counts. */
function completerOf(channel: Channel, query: Query): Query['oncomplete'] {
  const waiting = unanswered.get(channel) ?? new Set();
  const complete: Query['oncomplete'] = AsyncResource.bind((...outcome: Parameters<Query['oncomplete']>) => {
    if (waiting.delete(complete)) query.oncomplete(...outcome);
  });
  unanswered.set(channel, waiting.add(complete));
  return complete;
}

function ask(resolver: Resolver, type: string, host: string, complete: Query['oncomplete']): void {
  const answer = (error: NodeJS.ErrnoException | null, result?: unknown, ttls?: number[]): void =>
    complete(error && (error.code ?? dns.SERVFAIL), result, ttls);
  const answerWithTtls = (error: Error | null, records: dns.RecordWithTtl[] = []): void =>
    answer(
      error,
      records.map(({ address }) => address),
      records.map(({ ttl }) => ttl),
    );
  if (type === 'reverse') resolver.reverse(host, answer);
  else if (type === 'A') resolver.resolve4(host, { ttl: true }, answerWithTtls);
  else if (type === 'AAAA') resolver.resolve6(host, { ttl: true }, answerWithTtls);
  else resolver.resolve(host, type, answer);
}

/** `1.2.3.4`, `1.2.3.4:53`, `::1` or `[::1]:53`. */
function readServer(server: string): [address: string, port: number] {
  const [, address = server, port = 53] = (!isIP(server) && /^\[?(.+?)\]?:(\d+)$/.exec(server)) || [];
  return [address, Number(port)];
}
