// The one place where sockets and servers look names up.
import { AsyncResource } from 'node:async_hooks';
import dns from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { readAddress } from '../net/address-text.js';
import { ANY_ADDRESS, fromMapped, isUnspecified } from '../net/address.js';
import type { Context } from './context.js';
import { contextInUse, runInContext } from './use/scope.js';

type Callback = Parameters<LookupFunction>[2];

/** As `dns.lookup`: by the stack's own name servers if it has any, and otherwise, outside `use`, by the host's. */
export const lookUp = (context: Context, ...[host, options, callback]: Parameters<LookupFunction>): void => {
  // ADDRCONFIG would ask which families the host has addresses of.
  const wanted = { ...options, hints: (options.hints ?? 0) & ~dns.ADDRCONFIG };
  if (!context.hasIpv6) wanted.family ||= 4;
  const { resolver } = context;
  const done = AsyncResource.bind(callback);
  if (contextInUse() !== undefined) runInContext(context, () => dns.lookup(host, wanted, done));
  else if (resolver.getServers().length > 0) resolver.lookup(host, wanted, done);
  else if (wanted.family || isIP(host)) dns.lookup(host, wanted, done);
  else dns.lookup(host, { ...wanted, all: true }, reordering(context, options, done));
};

/** The `lookup` option for a socket. A program's own may answer with one address or with all, whatever it is asked. */
export function lookupFor(context: Context, own: LookupFunction | null | undefined): LookupFunction {
  if (!own) return (host, options, callback) => lookUp(context, host, options, callback);
  return (host, options, callback) => {
    const isForIpv4 = !context.hasIpv6 && !options.family && !options.all && options.hints === dns.ADDRCONFIG;
    own(host, isForIpv4 ? { ...options, family: 4 } : options, (error, found, family) => {
      if (error) callback(error, found, family);
      else if (typeof found === 'string')
        answer([{ address: found, family: family ?? isIP(found) }], options, callback);
      else if (!Array.isArray(found)) callback(error, found, family);
      else answer(options.all ? found : reachableFirst(context, found), options, callback);
    });
  };
}

/** The host's resolver has put the addresses in order by the host's routes. */
function reordering(context: Context, options: dns.LookupOptions, callback: Callback) {
  return (error: Error | null, all: dns.LookupAddress[]): void =>
    error ? callback(error, all) : answer(reachableFirst(context, all), options, callback);
}

/** RFC 6724 §6, rule 1. */
function reachableFirst({ tcp: { network } }: Context, all: dns.LookupAddress[]): dns.LookupAddress[] {
  const rank = ({ address }: dns.LookupAddress): number => {
    const path = network.path(fromMapped(readAddress(address) ?? ANY_ADDRESS), ANY_ADDRESS);
    return path === null || isUnspecified(path.source) ? 1 : 0;
  };
  return [...all].sort((a, b) => rank(a) - rank(b));
}

function answer(all: dns.LookupAddress[], options: dns.LookupOptions, callback: Callback): void {
  const [first] = all;
  if (options.all || first === undefined) callback(null, all);
  else callback(null, first.address, first.family);
}
