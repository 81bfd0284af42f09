import { AsyncResource } from 'node:async_hooks';
import type { SocketOptions } from 'node:dgram';
import { EventEmitter } from 'node:events';
import type { AddressInfo, BlockList, LookupFunction } from 'node:net';
import { checkPort, codedError, invalidType, systemError } from '../core/errors.js';
import { Hold } from '../core/hold.js';
import { Task } from '../core/tasks.js';
import { formatAddress, parseAddress, readAddress } from '../net/address-text.js';
import { type Address, ANY_ADDRESS } from '../net/address.js';
import type { UdpEndpoint } from '../udp/endpoint.js';
import { closeOnAbort } from './abort.js';
import { blockedAddress, checkBlockList, checkHost, checkOptionalFunction } from './checks.js';
import { type Context, onStackClose } from './context.js';
import {
  alreadyConnected,
  bindArguments,
  checkBufferSize,
  DEFAULT_HOST,
  sendArguments,
  type SendRequest,
} from './datagram-arguments.js';
import { resolveHost } from './lookup.js';

/** Node 24's options, with a type that is yet to be checked. */
interface Options extends Omit<SocketOptions, 'type'> {
  type: unknown;
  reusePort?: boolean;
  receiveBlockList?: BlockList;
  sendBlockList?: BlockList;
}

/** A call that waits for the socket to be bound. It is told if that fails. */
type Waiter = (error: Error | null) => void;

const MULTICAST_METHODS = [
  'addMembership',
  'dropMembership',
  'addSourceSpecificMembership',
  'dropSourceSpecificMembership',
  'setMulticastInterface',
  'setMulticastLoopback',
  'setMulticastTTL',
];

/** As dgram.Socket. */
export class DatagramSocket extends EventEmitter {
  readonly type = 'udp4';
  readonly #context: Context;
  readonly #endpoint: UdpEndpoint;
  readonly #hold: Hold;
  readonly #scope = new AsyncResource('TapstackDatagramSocket');
  readonly #lookup: LookupFunction | undefined;
  readonly #receiveBlockList: BlockList | undefined;
  readonly #sendBlockList: BlockList | undefined;
  #state: 'unbound' | 'binding' | 'bound' | 'closed' = 'unbound';
  #connecting = false;
  readonly #waiting: Waiter[] = [];
  /** Only reported: a datagram goes to its interface at once. */
  #sendBufferSize: number;

  static {
    for (const syscall of MULTICAST_METHODS) {
      const value = (): never => {
        throw Object.assign(codedError('ENOTSUP', `${syscall} ENOTSUP: the stack has no multicast`), { syscall });
      };
      Object.defineProperty(this.prototype, syscall, { value, writable: true, configurable: true });
    }
  }

  constructor(context: Context, options: Options) {
    super();
    if (options.type !== 'udp4') {
      throw codedError('ERR_SOCKET_BAD_TYPE', 'The socket type must be udp4: the stack has only IPv4', TypeError);
    }
    checkOptionalFunction(options.lookup, 'options.lookup');
    const { scheduler } = context.core;
    const wakeup = new Task<DatagramSocket>(scheduler.upcalls, this, DatagramSocket.#wake);
    this.#context = context;
    this.#endpoint = context.udp.open(wakeup, Boolean(options.reuseAddr) || Boolean(options.reusePort));
    this.#hold = new Hold(scheduler);
    this.#lookup = options.lookup as LookupFunction | undefined;
    this.#receiveBlockList = checkBlockList(options.receiveBlockList, 'options.receiveBlockList');
    this.#sendBlockList = checkBlockList(options.sendBlockList, 'options.sendBlockList');
    this.#sendBufferSize = checkBufferSize(options.sendBufferSize || this.#endpoint.receiveLimit);
    if (options.recvBufferSize) this.setRecvBufferSize(options.recvBufferSize);
    closeOnAbort(this, options.signal, () => this[onStackClose]());
  }

  bind(...args: unknown[]): this {
    this.#checkRunning();
    if (this.#state !== 'unbound') throw codedError('ERR_SOCKET_ALREADY_BOUND', 'Socket is already bound');
    const { port, host, callback } = bindArguments(args);
    resolveHost(host, this.#lookup, (lookupError, address) => {
      if (this.#state === 'closed') return;
      const error = lookupError ?? this.#bindTo(address, port);
      if (error !== null && callback !== undefined) this.off('listening', callback);
      this.#finishBinding(error);
    });
    if (callback !== undefined) this.once('listening', callback);
    this.#state = 'binding';
    this.#context.open.add(this);
    return this;
  }

  connect(port: number, host?: string | (() => void), callback?: (error?: Error) => void): void {
    const remotePort = checkPort(port, 'port', 1);
    const [name, done] = typeof host === 'function' ? [undefined, host] : [host, callback];
    checkHost(name, 'address');
    checkOptionalFunction(done, 'callback');
    this.#checkRunning();
    if (this.#connecting || this.#isConnected) throw alreadyConnected();
    this.#connecting = true;
    this.#whenBound((bindError) => {
      if (bindError === null) {
        resolveHost(name || DEFAULT_HOST, this.#lookup, (lookupError, address) => {
          if (this.#state !== 'closed')
            this.#finishConnecting(lookupError ?? this.#connectTo(address, remotePort), done);
        });
      } else {
        this.#connecting = false;
        if (done) process.nextTick(done, bindError);
      }
    });
  }

  disconnect(): void {
    this.#checkConnected();
    this.#endpoint.remoteAddress = ANY_ADDRESS;
    this.#endpoint.remotePort = 0;
  }

  send(message: unknown, ...args: unknown[]): void {
    const request = sendArguments(message, args, this.#isConnected);
    this.#checkRunning();
    if (this.#state === 'bound') this.#resolveAndSend(request);
    else this.#whenBound((error) => (error === null ? this.#resolveAndSend(request) : failSend(request, error)));
  }

  sendto(message: unknown, ...args: unknown[]): void {
    this.send(message, ...args);
  }

  close(callback?: () => void): this {
    if (typeof callback === 'function') this.once('close', callback);
    if (this.#waiting.length > 0) {
      this.#waiting.push(() => this[onStackClose]());
      return this;
    }
    this.#checkRunning();
    this[onStackClose]();
    return this;
  }

  [onStackClose](): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#context.udp.close(this.#endpoint);
    this.#context.open.delete(this);
    this.#hold.active = false;
    for (const waiter of this.#waiting.splice(0)) waiter(systemError('ECANCELED', 'bind'));
    process.nextTick(() => this.emit('close'));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#state !== 'closed') await new Promise<void>((resolve) => this.close(resolve));
  }

  address(): AddressInfo {
    this.#checkBound('getsockname');
    const endpoint = this.#endpoint;
    const local = this.#isConnected
      ? this.#context.udp.sourceFor(endpoint, endpoint.remoteAddress)
      : endpoint.localAddress;
    return { address: formatAddress(local), family: 'IPv4', port: endpoint.localPort };
  }

  remoteAddress(): AddressInfo {
    this.#checkConnected();
    return { address: formatAddress(this.#endpoint.remoteAddress), family: 'IPv4', port: this.#endpoint.remotePort };
  }

  setBroadcast(allowed: unknown): void {
    this.#checkBound('setBroadcast');
    this.#endpoint.allowBroadcast = Boolean(allowed);
  }

  setTTL(ttl: unknown): number {
    if (typeof ttl !== 'number') throw invalidType('ttl', 'a number', ttl);
    if (!(ttl >= 1 && ttl <= 255)) throw systemError('EINVAL', 'setTTL');
    this.#checkBound('setTTL');
    this.#endpoint.ttl = Math.floor(ttl);
    return ttl;
  }

  getRecvBufferSize(): number {
    return this.#endpoint.receiveLimit;
  }

  setRecvBufferSize(size: number): void {
    this.#endpoint.receiveLimit = checkBufferSize(size);
  }

  getSendBufferSize(): number {
    return this.#sendBufferSize;
  }

  setSendBufferSize(size: number): void {
    this.#sendBufferSize = checkBufferSize(size);
  }

  getSendQueueSize(): number {
    return 0;
  }

  getSendQueueCount(): number {
    return 0;
  }

  ref(): this {
    this.#hold.wanted = true;
    return this;
  }

  unref(): this {
    this.#hold.wanted = false;
    return this;
  }

  get #isConnected(): boolean {
    return this.#endpoint.remotePort !== 0;
  }

  #bindTo(address: string, port: number): Error | null {
    const { closed, udp } = this.#context;
    const code = closed ? 'ENETDOWN' : udp.bind(this.#endpoint, parseAddress(address, 'address'), port);
    return code === null ? null : systemError(code, 'bind', address, port);
  }

  #finishBinding(error: Error | null): void {
    this.#state = error === null ? 'bound' : 'unbound';
    this.#hold.active = error === null;
    if (error !== null) {
      this.#context.open.delete(this);
      for (const waiter of this.#waiting.splice(0)) waiter(error);
      this.emit('error', error);
      return;
    }
    try {
      this.emit('listening');
    } finally {
      for (const waiter of this.#waiting.splice(0)) waiter(null);
    }
  }

  #finishConnecting(error: Error | null, callback: ((error?: Error) => void) | undefined): void {
    this.#connecting = false;
    if (error === null && callback) this.once('connect', callback);
    if (error === null) this.emit('connect');
    else if (callback) callback(error);
    else this.emit('error', error);
  }

  #connectTo(address: string, port: number): Error | null {
    if (this.#sendBlockList?.check(address)) return blockedAddress(address);
    const code = this.#context.udp.connect(this.#endpoint, parseAddress(address, 'address'), port);
    return code === null ? null : systemError(code, 'connect', address, port);
  }

  #whenBound(waiter: Waiter): void {
    if (this.#state === 'unbound') this.bind();
    if (this.#state === 'bound') waiter(null);
    else this.#waiting.push(waiter);
  }

  #resolveAndSend(request: SendRequest): void {
    const { remoteAddress, remotePort } = this.#endpoint;
    const literal = request.port === 0 ? remoteAddress : readAddress(request.host);
    if (literal !== null) {
      this.#transmit(request, literal, request.port || remotePort);
      return;
    }
    resolveHost(request.host, this.#lookup, (error, address) => {
      if (error === null) this.#transmit(request, parseAddress(address, 'address'), request.port);
      else if (request.callback === undefined) this.emit('error', error);
      else request.callback(error);
    });
  }

  #transmit(request: SendRequest, address: Address, toPort: number): void {
    const { data, host, port, callback } = request;
    if (this.#sendBlockList?.check(formatAddress(address))) {
      failSend(request, blockedAddress(formatAddress(address)));
      return;
    }
    const code = this.#state === 'closed' ? 'ECANCELED' : this.#context.udp.send(this.#endpoint, data, address, toPort);
    if (callback === undefined) return;
    // The callback may end the process.
    this.#context.core.scheduler.train.depart();
    if (code === null) process.nextTick(callback, null, data.length);
    else failSend(request, systemError(code, 'send', host || undefined, port));
  }

  static readonly #wake = (socket: DatagramSocket): void => socket.#scope.runInAsyncScope(socket.#deliverOne, socket);

  /** One in each turn, so that `await once(socket, 'message')` in a loop misses none. */
  #deliverOne(): void {
    const endpoint = this.#endpoint;
    const { error } = endpoint;
    const datagram = error === null ? endpoint.receive() : null;
    endpoint.error = null;
    if (endpoint.hasDatagrams) endpoint.wakeup.schedule();
    if (datagram !== null) {
      const { data, port } = datagram;
      const address = formatAddress(datagram.address);
      if (this.#receiveBlockList?.check(address)) return;
      this.emit('message', data, { address, family: 'IPv4', port, size: data.length });
    } else if (error !== null && this.#state !== 'closed') {
      this.emit('error', systemError(error, 'recvmsg'));
    }
  }

  #checkRunning(): void {
    if (this.#state === 'closed') throw codedError('ERR_SOCKET_DGRAM_NOT_RUNNING', 'Not running');
  }

  #checkBound(syscall: string): void {
    this.#checkRunning();
    if (this.#state !== 'bound') throw systemError('EBADF', syscall);
  }

  #checkConnected(): void {
    this.#checkRunning();
    if (!this.#isConnected) throw codedError('ERR_SOCKET_DGRAM_NOT_CONNECTED', 'Not connected');
  }
}

/** As in Node, only a callback hears that a datagram could not be sent. */
function failSend({ callback }: SendRequest, error: Error): void {
  if (callback !== undefined) process.nextTick(callback, error);
}
