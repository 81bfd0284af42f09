// Servers are Node's own. Only their `_handle`, the listening socket, is ours, so `close()`, `address()`,
// `getConnections()` and `unref()` work unchanged on every kind of server.
import { AsyncResource } from 'node:async_hooks';
import net from 'node:net';
import { getSystemErrorMap } from 'node:util';
import {
  checkObject,
  checkPort,
  codedError,
  type ErrorCode,
  invalidType,
  invalidValue,
  systemError,
} from '../core/errors.js';
import { Hold } from '../core/hold.js';
import { Task } from '../core/tasks.js';
import { formatAddress, parseAddress } from '../net/address-text.js';
import { type Address, ANY_ADDRESS } from '../net/address.js';
import { listen, type Listener } from '../tcp/opening/listener.js';
import type { Tcb } from '../tcp/tcb.js';
import { close } from '../tcp/user.js';
import { closeOnAbort } from './abort.js';
import { checkHost, refuseKernelOptions } from './checks.js';
import { type Context, onStackClose } from './context.js';
import { resolveHost } from './lookup.js';
import { type AcceptingServer, TcpSocket } from './socket.js';

/** The fields of net.Server that its types leave out. */
interface ServerInternals extends AcceptingServer {
  _handle: ListenHandle | null;
  _listeningId: number;
  _unref: boolean;
}

type NodeServer = net.Server & ServerInternals;

const DEFAULT_BACKLOG = 511;

class ListenHandle {
  private readonly hold: Hold;
  private readonly scope = new AsyncResource('TapstackServer');

  constructor(
    private readonly context: Context,
    private readonly server: NodeServer,
    private readonly listener: Listener,
  ) {
    const { scheduler } = context.core;
    this.hold = new Hold(scheduler);
    this.hold.wanted = !server._unref;
    this.hold.active = true;
    listener.wakeup = new Task<ListenHandle>(scheduler.upcalls, this, (handle) =>
      handle.scope.runInAsyncScope(handle.acceptOne),
    );
    context.open.add(this);
  }

  getsockname(out: object): number {
    const { localAddress, localPort } = this.listener;
    Object.assign(out, { address: formatAddress(localAddress), family: 'IPv4', port: localPort });
    return 0;
  }

  ref(): void {
    this.hold.wanted = true;
  }

  unref(): void {
    this.hold.wanted = false;
  }

  close(): void {
    this.listener.close();
    this.hold.active = false;
    this.context.open.delete(this);
  }

  [onStackClose](): void {
    this.server.close();
  }

  /** One in each turn, so that `await once(server, 'connection')` in a loop misses none. */
  private readonly acceptOne = (): void => {
    const { server, listener } = this;
    const tcb = listener.accept();
    if (tcb === null || this.refuses(tcb)) return;
    server.emit('connection', TcpSocket.accept(this.context, tcb, server));
  };

  private refuses(tcb: Tcb): boolean {
    const { server } = this;
    const isFull = server._connections >= ((server.maxConnections as number | null | undefined) ?? Infinity);
    if (!isFull && server.blockList?.check(formatAddress(tcb.remoteAddress)) !== true) return false;
    close(tcb, false);
    if (isFull) {
      server.emit('drop', {
        localAddress: formatAddress(tcb.localAddress),
        localPort: tcb.localPort,
        localFamily: 'IPv4',
        remoteAddress: formatAddress(tcb.remoteAddress),
        remotePort: tcb.remotePort,
        remoteFamily: 'IPv4',
      });
    }
    return true;
  }
}

/** `([port[, host]][, backlog][, callback])` or `(options[, callback])`. */
export function listenWithArguments(context: Context, server: net.Server, args: unknown[]): void {
  const [first, ...rest] = args.filter((arg) => typeof arg !== 'function');
  const callback = args.find((arg) => typeof arg === 'function') as (() => void) | undefined;
  const host = rest.find((arg) => typeof arg === 'string');
  const backlog = rest.find((arg) => typeof arg === 'number');
  const options = typeof first === 'object' && first !== null ? first : { port: first as number, host, backlog };
  startListening(context, server, options, (error) => server.emit('error', error));
  if (callback !== undefined) server.once('listening', callback);
}

export function serve<S extends net.Server>(
  context: Context,
  server: S,
  port: number | net.ListenOptions,
  host?: string,
): Promise<S> {
  if (!(server instanceof net.Server)) throw invalidType('server', 'an http, https, http2, tls or net server', server);
  let fail: (error: Error) => void;
  const options = typeof port === 'object' ? port : { port: checkPort(port, 'port'), host };
  const isCurrent = startListening(context, server, options, (error) => fail(error));
  return new Promise((resolve, reject) => {
    const succeed = (): void => resolve(stopWaiting());
    const stopWaiting = (): S => server.off('listening', succeed).off('close', onClose);
    const onClose = (): void => {
      // A `close` may also be left over from the last time that the server listened.
      if (!isCurrent()) fail(systemError('ECANCELED', 'listen'));
    };
    server.on('listening', succeed).on('close', onClose);
    fail = (error) => {
      stopWaiting();
      reject(error);
    };
  });
}

/** Gives a function that tells whether this call still stands: close() and listen() both cancel an earlier one. */
function startListening(
  context: Context,
  nodeServer: net.Server,
  options: net.ListenOptions,
  fail: (error: Error) => void,
): () => boolean {
  const server = nodeServer as NodeServer;
  if (server.listening) throw codedError('ERR_SERVER_ALREADY_LISTEN', 'The server is listening already');
  const port = checkListenOptions(options);
  closeOnAbort(server, options.signal, () => server.close());
  const attempt = ++server._listeningId;
  const isCurrent = (): boolean => server._listeningId === attempt;

  const bind = (address: Address): void => {
    const backlog = Math.max(1, Number(options.backlog) || DEFAULT_BACKLOG);
    const result = context.closed ? 'ENETDOWN' : listen(context.tcp, address, port, backlog);
    if (typeof result === 'string') {
      process.nextTick(fail, listenError(result, formatAddress(address), port));
      return;
    }
    server._handle = new ListenHandle(context, server, result);
    process.nextTick(() => isCurrent() && server.emit('listening'));
  };

  if (!options.host || options.host === '::') {
    bind(ANY_ADDRESS);
  } else {
    resolveHost(options.host, null, (error, address) => {
      if (!isCurrent()) return;
      if (error === null) bind(parseAddress(address, 'host'));
      else fail(error);
    });
  }
  return isCurrent;
}

/** Gives the port. */
function checkListenOptions(options: net.ListenOptions): number {
  checkObject(options, 'options');
  refuseKernelOptions(options);
  if (!('port' in options)) throw invalidValue('options', 'an object with a port', options);
  checkHost(options.host, 'options.host');
  return checkPort(options.port ?? 0, 'options.port');
}

/** Node spells this one error out: "listen EADDRINUSE: address already in use 0.0.0.0:80". */
function listenError(code: ErrorCode, address: string, port: number): Error {
  const error = systemError(code, 'listen', address, port);
  error.message = error.message.replace(code, getSystemErrorMap().get(error.errno)?.join(': ') ?? code);
  return error;
}
