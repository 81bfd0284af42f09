// Name servers as `node:dns` writes them: `10.0.0.1`, `10.0.0.1:5353`, `fd00::1` or `[fd00::1]:5353`.
import { codedError, invalidType } from '../core/errors.js';
import { formatAddress, readAddress, refusal } from '../net/address-text.js';
import { type Address, fromMapped, isIpv6, isUnicast } from '../net/address.js';

export const DNS_PORT = 53;

export interface Server {
  readonly address: Address;
  readonly port: number;
  readonly lacksEdns?: boolean;
}

export function readServer(text: string): Server | null {
  const [, host = text, port = DNS_PORT] = /^\[(.*)\](?::(\d+))?$/.exec(text) ?? /^([^:]*):(\d+)$/.exec(text) ?? [];
  const address = readAddress(host);
  if (address === null || Number(port) > 0xffff) return null;
  return { address: fromMapped(address), port: Number(port) || DNS_PORT };
}

/** Stricter than `node:dns`, which takes any address, and port 0 for 53. */
export function parseTypedServer(text: string, name: string): Server {
  const server = readServer(text.trim());
  if (server !== null && isUnicast(server.address) && !/[.\]]\d*:0+$/.test(text.trim())) return server;
  throw refusal(name, text, "a name server's address, like 192.0.2.53, 192.0.2.53:5353 or [2001:db8::53]:5353");
}

export function parseServers(list: unknown, name: string): Server[] {
  if (!Array.isArray(list)) throw invalidType(name, 'an array', list);
  return (list as unknown[]).flatMap((text, index) => {
    if (typeof text !== 'string') throw invalidType(`${name}[${index}]`, 'a string', text);
    const server = readServer(text);
    if (server === null) throw codedError('ERR_INVALID_IP_ADDRESS', `Invalid IP address: ${text}`, TypeError);
    return server;
  });
}

export function formatServer({ address, port }: Server): string {
  const host = formatAddress(address);
  return port === DNS_PORT ? host : `${isIpv6(address) ? `[${host}]` : host}:${port}`;
}

export function withoutRepeats(servers: readonly Server[]): Server[] {
  return [...new Map(servers.map((server) => [formatServer(server), server])).values()];
}
