// `stack.raw`: sockets for IP payloads, with the manners of dgram's.
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { checkInteger, checkOptionNames, codedError, invalidType, invalidValue, systemError } from '../core/errors.js';
import { Hold } from '../core/hold.js';
import { Task } from '../core/tasks.js';
import { RawEndpoint } from '../ip/raw.js';
import type { IpVersion } from '../ip/version.js';
import { isExtension } from '../ipv6/extensions.js';
import { formatAddress, readAddress } from '../net/address-text.js';
import { type Family, familyOf, isMapped } from '../net/address.js';
import { checkOptionalFunction } from './checks.js';
import { type Context, onStackClose } from './context.js';
import { lookUp } from './lookup.js';
import type { Raw, RawSocket, RawSocketEvents, RawSocketOptions } from './types.js';

const FAMILIES = new Map<unknown, Family>([
  [4, 4],
  [6, 6],
  ['IPv4', 4],
  ['IPv6', 6],
]);

export function createRaw(context: Context): Raw {
  return {
    createSocket(options, listener) {
      context.checkOpen();
      checkOptionalFunction(listener, 'listener');
      const socket = new Socket(context, versionFor(context, options), options.protocol);
      return listener ? socket.on('message', listener) : socket;
    },
  };
}

function versionFor(context: Context, options: RawSocketOptions): IpVersion {
  checkOptionNames(options, ['family', 'protocol']);
  const family = FAMILIES.get(options.family);
  if (family === undefined) throw invalidValue('family', '4 or 6', options.family);
  const protocol = checkInteger(options.protocol, 'protocol', 0, 255);
  if (family === 6) context.needIpv6();
  const version = family === 6 ? context.layers.ipv6 : context.layers.ipv4;
  const owner = version.transports.get(protocol);
  if ((owner !== undefined && owner !== version.icmp) || (family === 6 && isExtension(protocol))) {
    throw invalidValue('protocol', "ICMP's, or that of a protocol which the stack does not implement", protocol);
  }
  return version;
}

class Socket extends EventEmitter<RawSocketEvents> implements RawSocket {
  readonly #context: Context;
  readonly #family: Family;
  readonly #endpoint: RawEndpoint;
  readonly #hold: Hold;

  constructor(context: Context, version: IpVersion, protocol: number) {
    super();
    const { scheduler } = context.core;
    const deliver = AsyncResource.bind(() => this.#deliverOne());
    this.#context = context;
    this.#family = version.family;
    this.#endpoint = new RawEndpoint(version, protocol, new Task(scheduler.upcalls, undefined, deliver));
    this.#hold = new Hold(scheduler);
    this.#hold.active = true;
    context.open.add(this);
  }

  /** Takes dgram's port before the address too, and ignores it. */
  send(message: string | Uint8Array, ...rest: unknown[]): void {
    const [host, callback] = typeof rest[0] === 'number' ? rest.slice(1) : rest;
    this.#checkOpen();
    if (typeof message !== 'string' && !(message instanceof Uint8Array)) {
      throw invalidType('message', 'a string or a Uint8Array', message);
    }
    if (typeof host !== 'string') throw invalidType('address', 'a string', host);
    if (host === '') throw invalidValue('address', 'an address or a name', host);
    if (callback !== undefined && typeof callback !== 'function') throw invalidType('callback', 'a function', callback);
    const payload = Buffer.from(message);
    const done = (error: Error | null): void => {
      if (callback !== undefined) process.nextTick(callback, error, error === null ? payload.length : 0);
      else if (error !== null) process.nextTick(() => this.emit('error', error));
    };
    if (readAddress(host) !== null) done(this.#transmit(payload, host));
    else this.#lookUp(host, (error, address) => done(error ?? this.#transmit(payload, address)));
  }

  setTTL(ttl: number): number {
    this.#checkOpen();
    return (this.#endpoint.ttl = checkInteger(ttl, 'ttl', 1, 255));
  }

  ref(): this {
    this.#hold.wanted = true;
    return this;
  }

  unref(): this {
    this.#hold.wanted = false;
    return this;
  }

  close(callback?: () => void): this {
    this.#checkOpen();
    if (callback !== undefined) this.once('close', callback);
    this.#endpoint.close();
    this.#hold.active = false;
    this.#context.open.delete(this);
    process.nextTick(() => this.emit('close'));
    return this;
  }

  [onStackClose](): void {
    this.close();
  }

  #checkOpen(): void {
    if (!this.#hold.active) throw codedError('ERR_SOCKET_DGRAM_NOT_RUNNING', 'Not running');
  }

  #lookUp(host: string, callback: (error: Error | null, address: string) => void): void {
    lookUp(this.#context, host, { family: this.#family }, (error, address) => callback(error, address as string));
  }

  #transmit(payload: Buffer, text: string): Error | null {
    const address = readAddress(text);
    if (!this.#hold.active) return systemError('ECANCELED', 'send', text);
    const isOurs = address !== null && familyOf(address) === this.#family && !isMapped(address);
    const code = isOurs ? this.#endpoint.send(payload, address) : 'EINVAL';
    return code === null ? null : systemError(code, 'send', text);
  }

  /** One in each turn, as dgram's. */
  #deliverOne(): void {
    const packet = this.#endpoint.receive();
    if (packet === undefined) return;
    const { payload, source, ttl } = packet;
    this.emit('message', payload, {
      address: formatAddress(source),
      family: `IPv${this.#family}`,
      size: payload.length,
      ttl,
    });
  }
}
