import { isIPv6 } from 'node:net';
import { TLSSocket } from 'node:tls';
import { type ErrorCode, systemError } from '../core/errors.js';
import { readAddress } from '../net/address-text.js';
import { ANY_ADDRESS } from '../net/address.js';
import { connect } from '../tcp/opening/handshake.js';
import { setKeepalive } from '../tcp/closing/keepalive.js';
import type { Tcb } from '../tcp/tcb.js';
import { close, resetAndClose, setNoDelay, setUserTimeout } from '../tcp/user.js';
import { describeEnd } from './addresses.js';
import { blockedAddress } from './checks.js';
import { onStackClose } from './context.js';
import { EXTRAS } from './extras.js';
import { statusOf } from './internals.js';
import { StreamHandle } from './stream-handle.js';

interface ConnectRequest {
  /** Node takes it away when it gives up on the attempt. */
  oncomplete?(status: number, handle: TcpHandle, request: ConnectRequest, readable: true, writable: true): void;
}

/** What Node has asked for before there is a connection. */
class Dialling {
  request: ConnectRequest | null = null;
  localAddress = ANY_ADDRESS;
  localPort = 0;
  noDelay = false;
  /** Null leaves keepalive to the stack's default. */
  keepAlive: [enable: boolean, seconds: number] | null = null;
}

const LOCALHOST = 0x7f000001;

/** What a net.Socket has in place of libuv's TCP handle: connecting, addresses, options and closing. */
export class TcpHandle extends StreamHandle {
  private dialling: Dialling | null = null;

  accept(tcb: Tcb): void {
    this.attach(tcb);
    this.context.open.add(this);
  }

  bind(host: string, givenPort: number | undefined): number {
    const { tcp } = this.context;
    const port = givenPort ?? 0;
    const address = readAddress(host);
    if (address === null) return statusOf('EAFNOSUPPORT');
    if (address !== ANY_ADDRESS && !tcp.network.isLocal(address)) return statusOf('EADDRNOTAVAIL');
    if (tcp.listeners.rivals({ localAddress: address, localPort: port }).length > 0) return statusOf('EADDRINUSE');
    Object.assign(this.settings, { localAddress: address, localPort: port });
    return 0;
  }

  bind6(host: string, port: number): number {
    return this.bind(host, port);
  }

  connect(request: ConnectRequest, host: string, port: number): number {
    const { context, socket } = this;
    if (this.tcb !== null || this.isConnecting) return statusOf(this.isConnecting ? 'EALREADY' : 'EISCONN');
    // Node 20 has no such option of its own.
    if (socket.blockList?.check(host, isIPv6(host) ? 'ipv6' : 'ipv4')) {
      process.nextTick(() => socket.destroy(blockedAddress(host)));
      return 0;
    }
    this.settings.request = request;
    context.open.add(this);
    const result = context.closed ? 'ENETDOWN' : this.open(host, port);
    // Through the event loop, or a program that connects again on `error` would starve everything else.
    if (typeof result === 'string') context.later(() => this.dialling?.request === request && this.answer(result));
    return 0;
  }

  connect6(request: ConnectRequest, host: string, port: number): number {
    return this.connect(request, host, port);
  }

  getsockname(out: object): number {
    const end = this.tcb ?? this.dialling;
    return end === null ? statusOf('EBADF') : describeEnd(out, end.localAddress, end.localPort);
  }

  getpeername(out: object): number {
    const { tcb } = this;
    if (tcb === null || this.isConnecting) return statusOf('ENOTCONN');
    return describeEnd(out, tcb.remoteAddress, tcb.remotePort);
  }

  setNoDelay(enable: boolean): number {
    if (this.tcb === null) this.settings.noDelay = enable;
    else setNoDelay(this.tcb, enable);
    return 0;
  }

  setKeepAlive(enable: boolean, seconds: number): number {
    if (this.tcb === null) this.settings.keepAlive = [enable, seconds];
    else setKeepalive(this.tcb, enable, Math.max(0, seconds) * 1000);
    return 0;
  }

  setUserTimeout(ms: number): void {
    if (this.tcb !== null) setUserTimeout(this.tcb, ms);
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

  close(callback?: () => void): void {
    if (this.tcb !== null) close(this.tcb, this.hold.wanted && !this.ownsItsPeer);
    this.finishClosing(callback);
  }

  reset(callback: () => void): number {
    if (this.tcb !== null) resetAndClose(this.tcb);
    this.finishClosing(callback);
    return 0;
  }

  /** Gives up one address of a name, to try the next. */
  abandonAttempt(): void {
    const { noDelay, keepAlive } = this.settings;
    this.close();
    Object.assign(this.settings, { noDelay, keepAlive });
  }

  /** An error would crash a program that does not listen for one, so only whoever waits to connect is given it. */
  [onStackClose](): void {
    const socket = this.outerSocket;
    // TLS listens for its own errors.
    const isAwaited = socket.connecting && socket.listenerCount('error') > (socket instanceof TLSSocket ? 1 : 0);
    socket.destroy(isAwaited ? systemError('ECANCELED', 'connect') : undefined);
    if (socket !== this.socket) this.socket.destroy();
  }

  protected get isConnecting(): boolean {
    return this.dialling !== null && this.dialling.request !== null;
  }

  /** A connection that opened and was reset in the same turn did connect: reading finds the reset. */
  protected onConnectResult(tcb: Tcb): void {
    this.answer(tcb.wasEstablished ? null : tcb.error);
  }

  private get settings(): Dialling {
    return (this.dialling ??= new Dialling());
  }

  private open(host: string, remotePort: number): Tcb | ErrorCode {
    const { localAddress, localPort, noDelay, keepAlive } = this.settings;
    const remoteAddress = readAddress(host);
    if (remoteAddress === null) return 'EAFNOSUPPORT';
    const flow = { localAddress, localPort, remoteAddress: remoteAddress || LOCALHOST, remotePort };
    const tcb = connect(this.context.tcp, flow);
    if (typeof tcb === 'string') return tcb;
    this.attach(tcb);
    this.setNoDelay(noDelay);
    if (keepAlive !== null) this.setKeepAlive(...keepAlive);
    const userTimeout = this.socket[EXTRAS]?.userTimeout;
    if (userTimeout) this.setUserTimeout(userTimeout);
    return tcb;
  }

  private answer(error: ErrorCode | null): void {
    const { request } = this.settings;
    this.dialling = null;
    this.noteActivity();
    request?.oncomplete?.(statusOf(error), this, request, true, true);
  }

  private finishClosing(callback: (() => void) | undefined): void {
    const { context, scope } = this;
    this.dialling = null;
    context.open.delete(this);
    for (let write = this.detach(); write !== null; write = write.next) {
      const cancel = write.callback.bind(null, systemError('ECANCELED', 'write'));
      context.later(() => scope.runInAsyncScope(cancel));
    }
    if (callback !== undefined) context.later(() => scope.runInAsyncScope(callback));
  }
}
