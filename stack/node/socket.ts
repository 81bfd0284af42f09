import { type AddressInfo, type BlockList, isIP } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { setImmediate } from 'node:timers';
import { checkNumber, codedError, type ErrorCode, systemError } from '../core/errors.js';
import { formatAddress, parseAddress } from '../net/address-text.js';
import { type Address, ANY_ADDRESS } from '../net/address.js';
import { setKeepalive } from '../tcp/closing/keepalive.js';
import { connect } from '../tcp/opening/handshake.js';
import type { Tcb } from '../tcp/tcb.js';
import { setNoDelay, setUserTimeout } from '../tcp/user.js';
import { blockedAddress, checkOptionalFunction } from './checks.js';
import type { Context } from './context.js';
import { IdleTimeout } from './idle-timeout.js';
import { resolveHost } from './lookup.js';
import { readInto } from './onread.js';
import { checkTarget, connectArguments, type SocketOptions, type Target } from './socket-arguments.js';
import { SocketStream } from './socket-stream.js';
import { equipWrapper } from './wrapped.js';

/** What net.Server holds for its connections: their options, and their count, to emit `close` after the last. */
export interface AcceptingServer extends Omit<SocketOptions, 'signal' | 'onread'> {
  pauseOnConnect: boolean;
  _connections: number;
  _emitCloseIfDrained(): void;
}

const LOCALHOST = 0x7f000001;

/** As net.Socket: connecting, addresses and options. */
export class TcpSocket extends SocketStream {
  timeout: number | undefined = undefined;
  server: AcceptingServer | null = null;
  /** The name that was connected to: `tls.connect({ socket })` checks the certificate against it. */
  _host: string | null = null;
  /** These outlive the connection, as Node's cached addresses do. The port is 0 until there has been one. */
  #peerAddress: Address = ANY_ADDRESS;
  #peerPort = 0;
  #acceptedBy: AcceptingServer | null = null;
  /** The connect() in progress, which tells its look-up from that of an earlier call. */
  #target: Target | null = null;
  #blockList: BlockList | undefined = undefined;
  #noDelay: boolean;
  /** Null leaves it to the stack's default. */
  #keepAlive: boolean | null;
  #keepAliveMs: number;
  #userTimeout = 0;

  constructor(context: Context, options: SocketOptions) {
    super(context, options);
    this.#noDelay = Boolean(options.noDelay);
    this.#keepAlive = options.keepAlive ? true : null;
    this.#keepAliveMs = options.keepAliveInitialDelay ?? 0;
  }

  static accept(context: Context, tcb: Tcb, server: AcceptingServer): TcpSocket {
    const socket = new TcpSocket(context, server);
    socket.server = socket.#acceptedBy = server;
    server._connections++;
    // net.Server keeps that delay in seconds.
    socket.#keepAliveMs *= 1000;
    socket.activate();
    socket.#attach(tcb);
    socket.#rememberPeer(tcb);
    if (server.pauseOnConnect) socket.pause();
    else socket.read(0);
    return socket;
  }

  /** Applies the options that only a socket of the program's own making has. */
  static prepareClient(socket: TcpSocket, { blockList, onread, signal }: SocketOptions): void {
    socket.#blockList = blockList;
    if (onread) readInto(socket, onread);
    if (signal) addAbortSignal(signal, socket);
  }

  get pending(): boolean {
    return this.tcb === null || this.connecting;
  }

  get readyState(): string {
    if (this.connecting) return 'opening';
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  get bufferSize(): number | undefined {
    return this.tcb === null && !this.connecting ? undefined : this.writableLength;
  }

  get localAddress(): string | undefined {
    return this.tcb === null ? undefined : formatAddress(this.tcb.localAddress);
  }

  get localPort(): number | undefined {
    return this.tcb?.localPort;
  }

  get localFamily(): string | undefined {
    return this.tcb === null ? undefined : 'IPv4';
  }

  get remoteAddress(): string | undefined {
    return this.#peerPort === 0 ? undefined : formatAddress(this.#peerAddress);
  }

  get remotePort(): number | undefined {
    return this.#peerPort === 0 ? undefined : this.#peerPort;
  }

  get remoteFamily(): string | undefined {
    return this.#peerPort === 0 ? undefined : 'IPv4';
  }

  address(): Partial<AddressInfo> {
    return this.tcb === null ? {} : { address: this.localAddress, family: 'IPv4', port: this.localPort };
  }

  connect(...args: unknown[]): this {
    const [options, listener] = connectArguments(args);
    const target = checkTarget(options);
    if (listener !== undefined) this.once('connect', listener);
    if (this.errored?.name === 'AbortError') return this;
    if (this.connecting || this.tcb !== null) {
      return this.destroy(systemError(this.connecting ? 'EALREADY' : 'EISCONN', 'connect', target.host, target.port));
    }
    resolveHost(target.host, target.lookup, (error, address) => this.#onResolved(target, error, address));
    if (this.destroyed) this.revive();
    this.#target = target;
    this._host = isIP(target.host) ? null : target.host;
    this.#peerPort = 0;
    this.connecting = true;
    this.activate();
    return this;
  }

  override resume(): this {
    if (this.readableFlowing === false) equipWrapper(this);
    return super.resume();
  }

  setNoDelay(noDelay: unknown = true): this {
    this.#noDelay = Boolean(noDelay);
    if (this.tcb !== null) setNoDelay(this.tcb, this.#noDelay);
    return this;
  }

  setKeepAlive(enable: unknown = false, initialDelayMs = 0): this {
    if (typeof enable === 'object' && enable !== null) {
      const options = enable as { enable?: unknown; initialDelay?: number };
      return this.setKeepAlive(options.enable, options.initialDelay);
    }
    this.#keepAlive = Boolean(enable);
    this.#keepAliveMs = Math.max(0, initialDelayMs || 0);
    // Like Node, in whole seconds.
    if (this.tcb !== null) setKeepalive(this.tcb, this.#keepAlive, Math.floor(this.#keepAliveMs / 1000) * 1000);
    return this;
  }

  setUserTimeout(ms: number): this {
    this.#userTimeout = checkNumber(ms, 'ms', 0);
    if (this.tcb !== null) setUserTimeout(this.tcb, ms);
    return this;
  }

  setTimeout(ms: number, callback?: () => void): this {
    if (this.destroyed) return this;
    checkOptionalFunction(callback, 'callback');
    this.timeout = checkNumber(ms, 'msecs', 0);
    if (ms > 0) this.idleTimeout ??= new IdleTimeout(this.context.core.scheduler, () => this.emitInScope('timeout'));
    this.idleTimeout?.set(ms);
    if (!callback) return this;
    return ms > 0 ? this.once('timeout', callback) : this.off('timeout', callback);
  }

  resetAndDestroy(): this {
    if (this.connecting) return this.once('connect', () => this.resetAndDestroy());
    if (this.tcb === null) return this.destroy(codedError('ERR_SOCKET_CLOSED', 'Socket is closed'));
    return this.reset();
  }

  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  ref(): this {
    this.hold.wanted = true;
    return this;
  }

  unref(): this {
    this.hold.wanted = false;
    return this;
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    super._destroy(error, callback);
    const server = this.#acceptedBy;
    this.#target = this.#acceptedBy = null;
    if (server === null) return;
    server._connections--;
    server._emitCloseIfDrained();
  }

  protected onConnectResult(tcb: Tcb): void {
    // A connection that opened and was reset in the same turn did connect: reading finds the reset.
    if (tcb.error !== null && !tcb.wasEstablished) {
      this.#failToConnect(tcb.error, tcb);
      return;
    }
    this.connecting = false;
    this.#target = null;
    this.#rememberPeer(tcb);
    this.idleTimeout?.onActivity();
    this.emit('connect');
    this.emit('ready');
    if (!this.isPaused()) this.read(0);
  }

  #onResolved(target: Target, error: Error | null, address: string): void {
    if (this.#target === target && address !== target.host) {
      this.emit('lookup', error, address, error === null ? 4 : undefined, target.host);
    }
    if (this.#target !== target) return;
    if (error === null) this.#open(target, address);
    else this.#failSoon(error);
  }

  #open(target: Target, address: string): void {
    const { localAddress, localPort, port } = target;
    const wanted = {
      localAddress,
      localPort,
      remoteAddress: parseAddress(address, 'host') || LOCALHOST,
      remotePort: port,
    };
    if (this.#blockList?.check(address)) {
      this.#failSoon(blockedAddress(address));
      return;
    }
    const result = this.context.closed ? 'ENETDOWN' : connect(this.context.tcp, wanted);
    if (result === 'EADDRINUSE' || (result === 'EADDRNOTAVAIL' && localAddress !== ANY_ADDRESS)) {
      this.#failSoon(systemError(result, 'bind', formatAddress(localAddress), localPort));
      return;
    }
    if (typeof result === 'string') this.#failSoon(systemError(result, 'connect', address, port));
    else this.#attach(result);
    this.emit('connectionAttempt', address, port, 4);
  }

  /** Through the event loop, or a program that connects again on `close` would starve everything else. */
  #failSoon(error: Error): void {
    const target = this.#target;
    setImmediate(() => this.#target === target && this.destroy(error));
  }

  #failToConnect(code: ErrorCode, { remoteAddress, remotePort }: Tcb): void {
    const error = systemError(code, 'connect', formatAddress(remoteAddress), remotePort);
    this.destroy(error);
    this.emit('connectionAttemptFailed', error.address, remotePort, 4, error);
  }

  #rememberPeer(tcb: Tcb): void {
    this.#peerAddress = tcb.remoteAddress;
    this.#peerPort = tcb.remotePort;
  }

  #attach(tcb: Tcb): void {
    this.adopt(tcb);
    tcb.noDelay = this.#noDelay;
    if (this.#userTimeout > 0) setUserTimeout(tcb, this.#userTimeout);
    if (this.#keepAlive !== null) this.setKeepAlive(this.#keepAlive, this.#keepAliveMs);
  }
}
