import { AsyncResource } from 'node:async_hooks';
import type { BlockList } from 'node:net';
import { type ErrorCode, systemError } from '../core/errors.js';
import { Hold } from '../core/hold.js';
import { Task } from '../core/tasks.js';
import { formatAddress, readAddress } from '../net/address-text.js';
import { type Address, ANY_ADDRESS, anyAddress, type Family } from '../net/address.js';
import type { UdpEndpoint } from '../udp/endpoint.js';
import { join, leave } from '../udp/memberships.js';
import { describeEnd, type End, isBlocked, readDestination, readEnd } from './addresses.js';
import { blockedAddress } from './checks.js';
import { type Context, onStackClose } from './context.js';
import {
  DATAGRAM_STATE,
  type DatagramLookup,
  DatagramState,
  type NodeDatagramSocket,
  OWNER,
  statusOf,
} from './internals.js';
import { type MembershipTexts, readInterface, readWish } from './multicast.js';

const LARGEST_BUFFER = 2 ** 30;

/** What a dgram.Socket has in place of libuv's UDP handle. Node calls the public methods, by its names. */
export class UdpHandle {
  /** Node sets it. */
  onmessage: ((status: number, handle: UdpHandle, data?: Buffer, from?: object) => void) | null = null;
  readonly [OWNER]: NodeDatagramSocket;
  /** Node 20 has no such options of its own. */
  receiveBlockList: BlockList | undefined = undefined;
  sendBlockList: BlockList | undefined = undefined;
  /** The callbacks of the calls that Node has queued until the socket is bound. */
  readonly waitingForBind: ((error: Error) => void)[] = [];
  readonly family: Family;
  private readonly endpoint: UdpEndpoint;
  private readonly hold: Hold;
  private readonly scope = new AsyncResource('TapstackDatagramSocket');
  /** Only reported: a datagram goes to its interface at once. */
  private sendBufferSize: number;

  constructor(
    readonly context: Context,
    socket: NodeDatagramSocket,
    readonly resolve: DatagramLookup,
  ) {
    const { scheduler } = context.core;
    const { reuseAddr, reusePort, ipv6Only } = socket[DATAGRAM_STATE];
    const wakeup = new Task<UdpHandle>(scheduler.upcalls, this, UdpHandle.wake);
    this[OWNER] = socket;
    this.endpoint = context.udp.open(wakeup, Boolean(reuseAddr) || Boolean(reusePort));
    this.endpoint.ipv6Only = Boolean(ipv6Only);
    this.family = socket.type === 'udp6' ? 6 : 4;
    if (this.family === 6) context.needIpv6();
    this.hold = new Hold(scheduler);
    this.sendBufferSize = this.endpoint.receiveLimit;
  }

  /** Whether `transmit` is all that there is to sending to an address. */
  get sendsAtOnce(): boolean {
    return this.isBoundOnly && this.sendBlockList === undefined;
  }

  /** A datagram to an address is taken within the call to `send`, so its caller may use the memory again. */
  lookup(host: string | undefined, callback: Parameters<DatagramLookup>[1]): void {
    const name = host || (this.family === 6 ? '::1' : '127.0.0.1');
    this.context.open.add(this);
    if (this.isBoundOnly && readAddress(name) !== null) {
      callback(null, name);
      return;
    }
    this.resolve(host, (error, address) => {
      if (error) this.failWaiting(error);
      callback(error, address);
    });
  }

  bind(host: string, port: number): number {
    const { context, endpoint } = this;
    const address = readEnd(host, this.family, endpoint.ipv6Only);
    if (address === null || endpoint.localPort !== 0) return statusOf('EINVAL');
    const code = context.closed ? 'ENETDOWN' : context.udp.bind(endpoint, address, (port >>> 0) & 0xffff);
    if (code === null) {
      context.open.add(this);
      this.waitingForBind.length = 0;
    } else {
      context.open.delete(this);
      this.failWaiting(systemError(code, 'bind', host, port));
    }
    return statusOf(code);
  }

  connect(host: string, port: number): number {
    const address = readDestination(host, this.family);
    if (address === null) return statusOf('EINVAL');
    return statusOf(this.context.udp.connect(this.endpoint, address, port));
  }

  disconnect(): number {
    this.endpoint.remoteAddress = ANY_ADDRESS;
    this.endpoint.remotePort = 0;
    return 0;
  }

  /** `(request, parts, count[, port, host], hasCallback)`. One more than the length tells Node that it is sent already. */
  send(request: { callback?: unknown }, parts: ArrayBufferView[], _count: number, port: number, host?: string): number {
    const { endpoint } = this;
    const data = parts.length === 1 ? bytesOf(parts[0] as ArrayBufferView) : Buffer.concat(parts.map(bytesOf));
    const address = host === undefined ? endpoint.remoteAddress : readDestination(host, this.family);
    if (address === null) return statusOf('EINVAL');
    if (isBlocked(this.sendBlockList, address)) {
      if (typeof request.callback === 'function')
        process.nextTick(request.callback, blockedAddress(formatAddress(address)));
      return 0;
    }
    const code = this.transmit(data, address, host === undefined ? endpoint.remotePort : port, 'callback' in request);
    return code === null ? data.length + 1 : statusOf(code);
  }

  transmit(data: Uint8Array, address: Address, port: number, hasCallback: boolean): ErrorCode | null {
    const code = this.context.udp.send(this.endpoint, data, address, port);
    // The callback may end the process.
    if (hasCallback) this.context.core.scheduler.train.depart();
    return code;
  }

  recvStart(): number {
    this.hold.active = true;
    if (this.endpoint.hasDatagrams) this.endpoint.wakeup.schedule();
    return 0;
  }

  recvStop(): number {
    this.hold.active = false;
    return 0;
  }

  getsockname(out: object): number {
    const { endpoint } = this;
    if (endpoint.localPort === 0) return statusOf('EBADF');
    const isConnected = endpoint.remotePort !== 0;
    const local = isConnected ? this.context.udp.sourceFor(endpoint, endpoint.remoteAddress) : endpoint.localAddress;
    return describeEnd(out, local, endpoint.localPort, this.family);
  }

  getpeername(out: object): number {
    return describeEnd(out, this.endpoint.remoteAddress, this.endpoint.remotePort, this.family);
  }

  setBroadcast(allowed: number): number {
    return this.setOption('allowBroadcast', allowed !== 0);
  }

  setTTL(ttl: number): number {
    return ttl >= 1 && ttl < 256 ? this.setOption('ttl', Math.floor(ttl)) : statusOf('EINVAL');
  }

  /** -1 is the default. */
  setMulticastTTL(ttl: number): number {
    return ttl >= -1 && ttl < 256 ? this.setOption('multicastTtl', Math.abs(Math.trunc(ttl))) : statusOf('EINVAL');
  }

  setMulticastLoopback(wanted: number): number {
    return this.setOption('multicastLoopback', wanted !== 0);
  }

  setMulticastInterface(text: string): number {
    const ifp = readInterface(this.context.udp.network, this.family, text);
    return typeof ifp === 'string' ? statusOf(ifp) : this.setOption('multicastInterface', ifp);
  }

  addMembership(group: unknown, on: unknown): number {
    return this.changeMembership(join, { group, on });
  }

  dropMembership(group: unknown, on: unknown): number {
    return this.changeMembership(leave, { group, on });
  }

  addSourceSpecificMembership(source: string, group: string, on: unknown): number {
    return this.changeMembership(join, { group, source, on });
  }

  dropSourceSpecificMembership(source: string, group: string, on: unknown): number {
    return this.changeMembership(leave, { group, source, on });
  }

  /** A size of 0 only asks. */
  bufferSize(size: number, forReceiving: boolean): number {
    const { endpoint } = this;
    if (size > 0 && forReceiving) endpoint.receiveLimit = Math.min(size, LARGEST_BUFFER);
    else if (size > 0) this.sendBufferSize = Math.min(size, LARGEST_BUFFER);
    return forReceiving ? endpoint.receiveLimit : this.sendBufferSize;
  }

  getSendQueueSize(): number {
    return 0;
  }

  getSendQueueCount(): number {
    return 0;
  }

  ref(): void {
    this.hold.wanted = true;
  }

  unref(): void {
    this.hold.wanted = false;
  }

  hasRef(): boolean {
    return this.hold.wanted;
  }

  close(): void {
    this.recvStop();
    this.context.udp.close(this.endpoint);
    this.context.open.delete(this);
  }

  /** Node's close() would wait behind the sends that wait for the socket to be bound. */
  [onStackClose](): void {
    this[OWNER][DATAGRAM_STATE].queue = undefined;
    this.scope.runInAsyncScope(() => {
      this.failWaiting(systemError('ECANCELED', 'bind'));
      this[OWNER].close();
    });
  }

  private get isBoundOnly(): boolean {
    const { bindState, connectState } = this[OWNER][DATAGRAM_STATE];
    return bindState === DatagramState.DONE && connectState === DatagramState.NOT_BEGUN;
  }

  private failWaiting(error: Error): void {
    const socket = this[OWNER];
    for (const callback of this.waitingForBind.splice(0)) {
      socket[DATAGRAM_STATE].connectState = DatagramState.NOT_BEGUN;
      socket.off('connect', callback);
      process.nextTick(callback, error);
    }
  }

  /** As in Node, this gives a socket without a port a random one. */
  private changeMembership(change: typeof join, texts: MembershipTexts): number {
    const { network } = this.context.udp;
    const wish = readWish(network, this.family, texts);
    if (typeof wish === 'string') return statusOf(wish);
    const status = this.endpoint.localPort === 0 ? this.bind(formatAddress(anyAddress(this.family)), 0) : 0;
    return status || statusOf(change(network, this.endpoint, wish));
  }

  private setOption<Name extends keyof UdpEndpoint>(name: Name, value: UdpEndpoint[Name]): number {
    if (this.endpoint.localPort === 0) return statusOf('EBADF');
    this.endpoint[name] = value;
    return 0;
  }

  private static readonly wake = (handle: UdpHandle): void => handle.scope.runInAsyncScope(this.run, null, handle);
  private static readonly run = (handle: UdpHandle): void => handle.deliverOne();

  /** One in each turn, so that `await once(socket, 'message')` in a loop misses none. */
  private deliverOne(): void {
    const { endpoint } = this;
    if (!this.hold.active) return;
    const { error } = endpoint;
    const datagram = error === null ? endpoint.receive() : null;
    endpoint.error = null;
    if (endpoint.hasDatagrams) endpoint.wakeup.schedule();
    if (datagram !== null) {
      const { data, address, port } = datagram;
      if (isBlocked(this.receiveBlockList, address)) return;
      const from: End & { size: number } = { address: '', family: '', port, size: data.length };
      describeEnd(from, address, port, this.family);
      this.onmessage?.(data.length, this, data, from);
    } else if (error !== null) {
      this.onmessage?.(statusOf(error), this);
    }
  }
}

function bytesOf(view: ArrayBufferView): Uint8Array {
  return view instanceof Uint8Array ? view : new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}
