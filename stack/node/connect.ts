// Node's own connect() checks the arguments, looks the name up and tries its addresses, with our handle and our look-up.
import net from 'node:net';
import { checkPort } from '../core/errors.js';
import { checkHost, checkOptionalFunction } from './checks.js';
import type { Context } from './context.js';
import type { Owner } from './extras.js';
import { nodeSocket, normalizeArguments, REPLACE_HANDLE } from './internals.js';
import { lookupFor } from './lookup.js';
import { TcpHandle } from './tcp-handle.js';

type Target = net.TcpNetConnectOpts & { path?: string };
type Listener = (() => void) | null;

/** `net.connect` hands `socket.connect` its arguments as one array. */
export function connectArguments(args: unknown[]): [Target, Listener] {
  return normalizeArguments(Array.isArray(args[0]) ? args[0] : args);
}

/** Node's connect() makes a kernel handle only for a socket that has none. */
export function giveHandle(socket: Owner, context: Context): void {
  if (socket._handle !== null && !socket.destroyed) return;
  socket._handle = socket._peername = null;
  nodeSocket[REPLACE_HANDLE].call(socket, new TcpHandle(context));
}

export function connectOn(context: Context, socket: Owner, options: Target, listener: Listener): void {
  // Node would use the low 16 bits of any number.
  if (typeof options.localPort === 'number') checkPort(options.localPort, 'options.localPort');
  const target = net.isIP(options.host ?? '') ? options : withLookup(context, socket, options);
  nodeSocket.connect.apply(socket, [target, listener] as never);
  // It may wait long for a name.
  if (socket._handle instanceof TcpHandle) context.open.add(socket._handle);
}

function withLookup(context: Context, socket: Owner, options: Target): Target {
  checkHost(options.host, 'options.host');
  checkOptionalFunction(options.lookup, 'options.lookup');
  const find = lookupFor(context, options.lookup);
  const handle = socket._handle;
  // Node would take the answer for that of a later connect() of the same socket.
  const lookup: net.LookupFunction = (host, wanted, callback) =>
    find(host, wanted, (...result) => (socket._handle ?? handle) === handle && callback(...result));
  return { ...options, lookup };
}
