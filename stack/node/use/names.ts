// node:dns. `lookup` follows the rule of the stack's sockets. Every other query goes over the stack, or fails.
import { AsyncResource } from 'node:async_hooks';
import dns from 'node:dns';
import { isIP, isIPv6 } from 'node:net';
import { promisify } from 'node:util';
import type { Context, Resolver } from '../context.js';
import { lookUp } from '../lookup.js';
import { patch, patchInUse } from './patch.js';
import { outsideUse } from './scope.js';

/** The native half of a dns.Resolver, through which all its queries pass: also those of the module and of `promises`. */
interface Channel {
  getServers(): [address: string, port: number][];
}

interface Query {
  oncomplete(code: string | null, result?: unknown, ttls?: number[]): void;
}

type Callback = (error: NodeJS.ErrnoException | null, ...results: never[]) => void;

/** The channels whose servers are the program's choice, and not the host's. */
const chosen = new WeakSet<Channel>();

export function patchNames(): void {
  patchInUse(dns, 'lookup', (context, { args, proceed }) => {
    const [host, options, callback] = args.length > 2 ? args : [args[0], {}, args[1]];
    if (needsNoResolver(host) || typeof callback !== 'function') return proceed();
    lookUp(context, host as string, lookupOptions(options), callback as () => void);
    return {};
  });
  patchInUse(dns.promises, 'lookup', (_context, { args: [host, options], proceed }) => {
    if (needsNoResolver(host)) return proceed();
    const all = lookupOptions(options).all === true;
    return promisify(dns.lookup)(host as string, lookupOptions(options)).then((found) =>
      // The promisified form names the callback's results, and with `all` there is only one.
      all && !Array.isArray(found) ? found.address : found,
    );
  });
  patchInUse(dns, 'lookupService', (context, { args: [address, port, callback], proceed }) => {
    const resolver = withServers(context.resolver);
    if (resolver === null || !isIP(address as string) || typeof callback !== 'function') return proceed();
    resolver.reverse(address as string, (error, names?: string[]) =>
      (callback as Callback)(error, ...([names?.[0], String(port)] as never[])),
    );
    return {};
  });
  patchInUse(dns.promises, 'lookupService', (_context, { args }) =>
    Reflect.apply(promisify(dns.lookupService), dns, args),
  );
  for (const module of [dns, dns.promises]) {
    patchInUse(module, 'setServers', ({ resolver }, { args: [servers], proceed }) =>
      resolver === null ? proceed() : resolver.setServers(servers as string[]),
    );
  }
  patchChannels(Object.getPrototypeOf((new dns.Resolver() as unknown as { _handle: Channel })._handle) as Channel);
}

function patchChannels(prototype: Channel): void {
  for (const name of Object.getOwnPropertyNames(prototype)) {
    const type = name === 'getHostByAddr' ? 'reverse' : /^query(\w+)$/.exec(name)?.[1]?.toUpperCase();
    if (type === undefined) continue;
    patchInUse(prototype, name, (context, { self, args: [query, host] }) => {
      ask(resolverFor(context, self), type, host as string, query as Query);
      return 0;
    });
  }
  patch(prototype, 'setServers', ({ self, proceed }) => {
    chosen.add(self);
    return proceed();
  });
  patchInUse(prototype, 'getServers', ({ resolver }, { self, proceed }) =>
    chosen.has(self) ? proceed() : (resolver?.getServers() ?? []).map(readServer),
  );
}

function resolverFor(context: Context, channel: Channel): Resolver | null {
  if (!chosen.has(channel)) return withServers(context.resolver);
  const servers = outsideUse(() => channel.getServers());
  return context.createResolver?.(servers.map(([ip, port]) => `${isIPv6(ip) ? `[${ip}]` : ip}:${port}`)) ?? null;
}

function ask(resolver: Resolver | null, type: string, host: string, query: Query): void {
  const answer = AsyncResource.bind((error: NodeJS.ErrnoException | null, result?: unknown, ttls?: number[]) =>
    query.oncomplete(error && (error.code ?? dns.SERVFAIL), result, ttls),
  );
  const answerWithTtls = (error: Error | null, records: dns.RecordWithTtl[] = []): void =>
    answer(
      error,
      records.map(({ address }) => address),
      records.map(({ ttl }) => ttl),
    );
  if (resolver === null) setImmediate(() => query.oncomplete(dns.CONNREFUSED));
  else if (type === 'reverse') resolver.reverse(host, answer);
  else if (type === 'A') resolver.resolve4(host, { ttl: true }, answerWithTtls);
  else if (type === 'AAAA') resolver.resolve6(host, { ttl: true }, answerWithTtls);
  else resolver.resolve(host, type, answer);
}

function withServers(resolver: Resolver | null): Resolver | null {
  return resolver !== null && resolver.getServers().length > 0 ? resolver : null;
}

/** Node answers these by itself, or refuses them. */
function needsNoResolver(host: unknown): boolean {
  return typeof host !== 'string' || host === '' || isIP(host) !== 0;
}

function lookupOptions(options: unknown): dns.LookupOptions {
  return typeof options === 'object' ? { ...options } : { family: options as number | undefined };
}

/** `1.2.3.4`, `1.2.3.4:53`, `::1` or `[::1]:53`. */
function readServer(server: string): [address: string, port: number] {
  const [, address = server, port = 53] = (!isIP(server) && /^\[?(.+?)\]?:(\d+)$/.exec(server)) || [];
  return [address, Number(port)];
}
