// dns.lookup and dns.lookupService. The host's resolver would ask over the host's network, so a stack that has no name
// server knows only the names in /etc/hosts.
import { AsyncResource } from 'node:async_hooks';
import dns from 'node:dns';
import { promisify } from 'node:util';
import { formatAddress, readAddress } from '../../net/address-text.js';
import { familyOf } from '../../net/address.js';
import type { Context } from '../context.js';
import { hostsFile } from '../host-files.js';
import { statusOf } from '../internals.js';
import { patchInUse } from './patch.js';

interface Request {
  oncomplete(status: number, ...results: unknown[]): void;
}

/** By the numbers that Node gives them. */
const ORDERS = ['verbatim', 'ipv4first', 'ipv6first'] as const;

export function patchLookups(): void {
  // Below the module's functions, of which packages take copies as they load.
  const native = (process as unknown as { binding(name: string): object }).binding('cares_wrap');
  patchInUse(native, 'getaddrinfo', (context, { args }) => {
    const [request, host, family, hints, order] = args as [Request, string, number, number, 0 | 1 | 2];
    const wanted = family || (context.hasIpv6 ? 0 : 4);
    findAddresses(context, host, { family: wanted, hints, order: ORDERS[order] }, completerOf(request));
    return 0;
  });
  patchInUse(native, 'getnameinfo', (context, { args }) => {
    const [request, address, port] = args as [Request, string, number];
    const complete = completerOf(request);
    context.resolver.reverse(address, (_error, names?: string[]) => {
      const name = names?.[0] ?? listedNameOf(address);
      complete(statusOf(name === undefined ? 'EAI_NONAME' : null), name, String(port));
    });
    return 0;
  });
  // These two keep copies of the native functions.
  patchInUse(dns.promises, 'lookup', (_context, { args: [host, options], proceed }) =>
    host ? promisify(dns.lookup)(host as string, options as dns.LookupOptions) : proceed(),
  );
  patchInUse(dns.promises, 'lookupService', (_context, { args }) =>
    Reflect.apply(promisify(dns.lookupService), dns, args),
  );
}

function completerOf(request: Request): Request['oncomplete'] {
  return AsyncResource.bind(request.oncomplete.bind(request));
}

function findAddresses(
  { resolver }: Context,
  host: string,
  options: dns.LookupOptions,
  complete: Request['oncomplete'],
): void {
  const listed = resolver.getServers().length > 0 ? [] : listedAddressesOf(host, options.family);
  resolver.lookup(host, { ...options, all: true }, (error, found) => {
    if (listed.length > 0) complete(0, listed);
    else if (error) complete(error.errno ?? statusOf('EAI_CANCELED'));
    else
      complete(
        0,
        (found as dns.LookupAddress[]).map(({ address }) => address),
      );
  });
}

function listedAddressesOf(host: string, family: unknown): string[] {
  const all = hostsFile.value.get(host.toLowerCase().replace(/\.$/, '')) ?? [];
  return all.filter((address) => !family || familyOf(address) === family).map((address) => formatAddress(address));
}

function listedNameOf(text: string): string | undefined {
  const wanted = readAddress(text);
  return [...hostsFile.value].find(([, addresses]) => addresses.some((address) => address === wanted))?.[0];
}
