// Node's `send(message, socket)` would take a handle of ours for libuv's, and crash.
import { subscribe } from 'node:diagnostics_channel';
import { codedError } from '../core/errors.js';
import { onStackClose } from './context.js';
import { DATAGRAM_STATE } from './internals.js';

type Send = (this: object, message: unknown, socket: unknown, ...rest: unknown[]) => unknown;

interface Sendable {
  /** That of TLS has the socket's as its parent. */
  _handle?: { _parent?: object } | null;
  [DATAGRAM_STATE]?: { handle: object | null };
}

let isGuarding = false;

export function refuseToPassSockets(): void {
  if (isGuarding) return;
  isGuarding = true;
  if (process.send !== undefined) guard(process);
  subscribe('child_process', (message) => guard((message as { process: object }).process));
}

/** A child is announced before it has its `_send`, which only one with a channel gets. */
function guard(channel: object): void {
  const set = (send: Send): void => {
    Object.defineProperty(channel, '_send', { value: guarded(send), writable: true, configurable: true });
  };
  if ('_send' in channel) set(channel._send as Send);
  else Object.defineProperty(channel, '_send', { set, configurable: true });
}

function guarded(send: Send): Send {
  return function (message, socket, ...rest) {
    if (!isOnAStack(socket)) return send.call(this, message, socket, ...rest);
    throw codedError('ERR_INVALID_HANDLE_TYPE', "a stack's socket or server cannot go to another process", TypeError);
  };
}

function isOnAStack(socket: unknown): boolean {
  const { _handle, [DATAGRAM_STATE]: state } = (socket ?? {}) as Sendable;
  const handle = state?.handle ?? _handle?._parent ?? _handle;
  return handle instanceof Object && onStackClose in handle;
}
