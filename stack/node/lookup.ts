// The one place where sockets, servers and `stack.use` look names up.
import { AsyncResource } from 'node:async_hooks';
import dns from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import type { Context } from './context.js';
import { outsideUse } from './use/scope.js';

/** As `dns.lookup`: by the stack's own name servers if it has any, and otherwise by the host's resolver. */
export const lookUp = (context: Context, ...[host, options, callback]: Parameters<LookupFunction>): void => {
  // ADDRCONFIG would ask which families the host has addresses of.
  const wanted = { ...options, hints: (options.hints ?? 0) & ~dns.ADDRCONFIG };
  if (!context.hasIpv6) wanted.family ||= 4;
  const { resolver } = context;
  const done = AsyncResource.bind(callback);
  if (resolver !== null && resolver.getServers().length > 0) resolver.lookup(host, wanted, done);
  else outsideUse(() => dns.lookup(host, wanted, done));
};

/** The `lookup` option for a socket. A program's own may answer with one address or with all, whatever it is asked. */
export function lookupFor(context: Context, own: LookupFunction | null | undefined): LookupFunction {
  if (!own) return (host, options, callback) => lookUp(context, host, options, callback);
  return (host, options, callback) => {
    own(host, options, (error, found, family) => {
      if (error) callback(error, found, family);
      else if (typeof found === 'string') answer([{ address: found, family: family ?? isIP(found) }]);
      else if (Array.isArray(found) && found.length > 0) answer(found);
      else callback(error, found, family);
    });

    function answer(all: dns.LookupAddress[]): void {
      const one = (context.hasIpv6 ? undefined : all.find(({ family }) => family === 4)) ?? all[0];
      if (options.all || one === undefined) callback(null, all);
      else callback(null, one.address, one.family);
    }
  };
}
