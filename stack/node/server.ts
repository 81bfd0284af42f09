// Servers are Node's own, of any kind. Only their `_handle`, the listening socket, is ours.
import net from 'node:net';
import { getSystemErrorMap } from 'node:util';
import { checkObject, checkPort, type ErrorCode, invalidType, systemError } from '../core/errors.js';
import { readAddress } from '../net/address-text.js';
import { ANY_IPV6_ADDRESS, IPV6_LOOPBACK } from '../net/ipv6-address.js';
import { listen } from '../tcp/opening/listener.js';
import { readEnd } from './addresses.js';
import { checkHost, refuseKernelOptions } from './checks.js';
import type { Context } from './context.js';
import { type NodeServer, nodeServer, normalizeArguments } from './internals.js';
import { ListenHandle } from './listen-handle.js';
import { lookUp } from './lookup.js';

const DEFAULT_BACKLOG = 511;

/** `server.listen(...args)`, on a stack. */
export function listenOn<S extends net.Server>(context: Context, server: S, args: unknown[]): S {
  startListening(context, server, args, (error) => server.emit('error', error));
  return server;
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
  checkObject(options, 'options');
  const isCurrent = startListening(context, server, [options], (error) => fail(error));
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
  anyServer: net.Server,
  args: unknown[],
  fail: (error: Error) => void,
): () => boolean {
  const server = anyServer as NodeServer;
  const { host, port, backlog, ipv6Only } = readArguments(server, args);
  const attempt = server._listeningId;
  const isCurrent = (): boolean => server._listeningId === attempt;

  const bind = (given: string): void => {
    const awaitsIpv6 = isForBothFamilies(given) && !context.hasIpv6;
    const address = awaitsIpv6 ? '0.0.0.0' : given;
    const family = net.isIPv6(address) ? 6 : 4;
    const local = readEnd(address, family, ipv6Only);
    if (local === IPV6_LOOPBACK) context.needIpv6();
    const result = context.closed
      ? 'ENETDOWN'
      : local === null
        ? 'EINVAL'
        : listen(context.tcp, local, port, backlog, Boolean(ipv6Only));
    if (typeof result === 'string') {
      process.nextTick(fail, listenError(result, address, port));
      return;
    }
    const handle = (server._handle = new ListenHandle(context, server, result, family));
    if (awaitsIpv6 && !ipv6Only) handle.takeIpv6OnceItIsOn();
    nodeServer._listen2.call(server, address, port, family, backlog);
  };

  // At once, so that the program's next server is a dual-stack one.
  if (host && (readAddress(host) === IPV6_LOOPBACK || (ipv6Only && isForBothFamilies(host)))) context.needIpv6();
  if (!host) {
    bind('::');
  } else {
    lookUp(context, host, {}, (error, address) => {
      if (!isCurrent()) return;
      if (error === null) bind(address as string);
      else fail(error);
    });
  }
  return isCurrent;
}

function isForBothFamilies(host: string): boolean {
  return readAddress(host) === ANY_IPV6_ADDRESS;
}

/** Node's listen() checks the arguments and takes the callback and the signal. It is stopped where it would bind. */
function readArguments(server: NodeServer, args: unknown[]): net.ListenOptions & { port: number; backlog: number } {
  const [given, callback] = normalizeArguments<net.ListenOptions & { _handle?: unknown }>(args);
  refuseKernelOptions(given);
  refuseKernelOptions({ handle: given._handle });
  checkHost(given.host, 'options.host');
  const options = args.length === 0 || typeof args[0] === 'function' ? { port: 0 } : given;
  const found = { ...options, port: 0, backlog: DEFAULT_BACKLOG };
  server._listen2 = (_address, port, _family, backlog) => {
    Object.assign(found, { port, backlog: Math.max(1, Number(backlog) || DEFAULT_BACKLOG) });
  };
  try {
    // With no host it looks nothing up, and `exclusive` keeps `cluster` out of it.
    const isValid = 'port' in options;
    const passed = isValid ? { ...options, host: undefined, exclusive: true } : options;
    nodeServer.listen.apply(server, [passed, ...args.slice(1, 3), callback] as never);
  } finally {
    delete (server as Partial<NodeServer>)._listen2;
  }
  return found;
}

/** Node spells this one error out: "listen EADDRINUSE: address already in use 0.0.0.0:80". */
function listenError(code: ErrorCode, address: string, port: number): Error {
  const error = systemError(code, 'listen', address, port);
  error.message = error.message.replace(code, getSystemErrorMap().get(error.errno)?.join(': ') ?? code);
  return error;
}
