// Argument checks and errors that TCP and UDP sockets share.
import { BlockList } from 'node:net';
import { codedError, invalidType, invalidValue } from '../core/errors.js';

export function checkOptionalFunction(value: unknown, name: string): void {
  if (value !== undefined && value !== null && typeof value !== 'function')
    throw invalidType(name, 'a function', value);
}

export function checkHost(host: unknown, name: string): void {
  if (host && typeof host !== 'string') throw invalidType(name, 'a string', host);
}

export function checkBlockList(list: unknown, name: string): BlockList | undefined {
  if (list instanceof BlockList) return list;
  if (list) throw invalidType(name, 'a net.BlockList', list);
  return undefined;
}

/** Ignoring one of these would put a socket somewhere that its program does not expect. */
export function refuseKernelOptions(options: { path?: unknown; fd?: unknown; handle?: unknown }): void {
  for (const name of ['path', 'fd', 'handle'] as const) {
    if (!options[name] && options[name] !== 0) continue;
    throw invalidValue(`options.${name}`, 'left out: the stack has no Unix sockets or file descriptors', options[name]);
  }
}

export function blockedAddress(address: string): Error {
  return codedError('ERR_IP_BLOCKED', `IP(${address}) is blocked by net.BlockList`);
}
