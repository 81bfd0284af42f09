import { TLSSocket } from 'node:tls';
import { type ErrorCode, systemError } from '../core/errors.js';
import { type Address, ANY_ADDRESS, type Family, isUnspecified } from '../net/address.js';
import { IPV6_LOOPBACK } from '../net/ipv6-address.js';
import { setKeepalive } from '../tcp/closing/keepalive.js';
import { connect } from '../tcp/opening/handshake.js';
import type { Tcb } from '../tcp/tcb.js';
import { close, resetAndClose, setNoDelay, setUserTimeout } from '../tcp/user.js';
import { describeEnd, isBlocked, readDestination, readEnd } from './addresses.js';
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
  localAddress: Address = ANY_ADDRESS;
  localPort = 0;
  noDelay = false;
  /** Null leaves keepalive to the stack's default. */
  keepAlive: [enable: boolean, seconds: number] | null = null;
}

/** What a net.Socket has in place of libuv's TCP handle: connecting, addresses, options and closing. */
export class TcpHandle extends StreamHandle {
  private dialling: Dialling | null = null;
  private family: Family = 4;

  accept(tcb: Tcb, family: Family): void {
    this.family = family;
    this.attach(tcb);
    this.context.open.add(this);
  }

  bind(host: string, givenPort: number | undefined, _flags?: number, family: Family = 4): number {
    const { network, listeners } = this.context.tcp;
    const address = readEnd(host, family);
    if (address === null) return statusOf('EINVAL');
    if (address === IPV6_LOOPBACK) this.context.needIpv6();
    const local = { localAddress: network.withDefaultZone(address), localPort: givenPort ?? 0 };
    if (!isUnspecified(address) && !network.isLocal(local.localAddress)) return statusOf('EADDRNOTAVAIL');
    if (listeners.rivals(local).length > 0) return statusOf('EADDRINUSE');
    this.family = family;
    Object.assign(this.settings, local);
    return 0;
  }

  bind6(host: string, port: number, flags?: number): number {
    return this.bind(host, port, flags, 6);
  }

  connect(request: ConnectRequest, host: string, port: number, family: Family = 4): number {
    const { context, socket } = this;
    if (this.tcb !== null || this.isConnecting) return statusOf(this.isConnecting ? 'EALREADY' : 'EISCONN');
    const address = readDestination(host, family);
    if (address === null) return statusOf('EINVAL');
    // Node 20 has no such option of its own.
    if (isBlocked(socket.blockList, address)) {
      process.nextTick(() => socket.destroy(blockedAddress(host)));
      return 0;
    }
    this.family = family;
    this.settings.request = request;
    context.open.add(this);
    const result = context.closed ? 'ENETDOWN' : this.open(address, port);
    // Through the event loop, or a program that connects again on `error` would starve everything else.
    if (typeof result === 'string') context.later(() => this.dialling?.request === request && this.answer(result));
    return 0;
  }

  connect6(request: ConnectRequest, host: string, port: number): number {
    return this.connect(request, host, port, 6);
  }

  getsockname(out: object): number {
    const end = this.tcb ?? this.dialling;
    return end === null ? statusOf('EBADF') : describeEnd(out, end.localAddress, end.localPort, this.family);
  }

  getpeername(out: object): number {
    const { tcb } = this;
    if (!tcb?.wasEstablished || this.isConnecting) return statusOf('ENOTCONN');
    return describeEnd(out, tcb.remoteAddress, tcb.remotePort, this.family);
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
    this.discardReadAhead();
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
    // Or a handler that connects again would do so outside `use`.
    this.scope.runInAsyncScope(() => {
      socket.destroy(isAwaited ? systemError('ECANCELED', 'connect') : undefined);
      if (socket !== this.socket) this.socket.destroy();
    });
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

  private open(remoteAddress: Address, remotePort: number): Tcb | ErrorCode {
    const { localAddress, localPort, noDelay, keepAlive } = this.settings;
    if (remoteAddress === IPV6_LOOPBACK && !this.context.hasIpv6) {
      // As one of a name's several addresses, it is no wish for IPv6.
      if (Array.isArray(this.socket.autoSelectFamilyAttemptedAddresses)) return 'ECONNREFUSED';
      this.context.needIpv6();
    }
    const tcb = connect(this.context.tcp, { localAddress, localPort, remoteAddress, remotePort });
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
