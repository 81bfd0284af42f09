// A datagram socket of the stack's is Node's dgram.Socket with a handle of ours.
import dgram from 'node:dgram';
import { systemError } from '../core/errors.js';
import { readDestination } from './addresses.js';
import { checkBlockList, refuseKernelOptions } from './checks.js';
import type { Context } from './context.js';
import { DATAGRAM_STATE, DatagramState, nodeDatagramSocket, NodeDatagramSocket } from './internals.js';
import { lookUp } from './lookup.js';
import { UdpHandle } from './udp-handle.js';

/** Node 24's options. */
interface Options extends dgram.SocketOptions {
  reusePort?: boolean;
  receiveBlockList?: unknown;
  sendBlockList?: unknown;
}

export class Socket extends NodeDatagramSocket {
  override bind(...args: unknown[]): this {
    nodeDatagramSocket.bind.apply(this, bindArguments(args) as never);
    return this;
  }

  override connect(...args: unknown[]): void {
    super.connect(...(args as [number]));
    this.tellIfBindFails(args);
  }

  /** The usual call, as an answer to a message is, skips the closures and the native request of Node's own. */
  override send(...args: unknown[]): void {
    const [data, port, host, callback] = args;
    const { handle } = this[DATAGRAM_STATE];
    const isUsual =
      data instanceof Uint8Array &&
      isPort(port) &&
      typeof host === 'string' &&
      (args.length === 3 || (args.length === 4 && typeof callback === 'function'));
    const address =
      isUsual && handle instanceof UdpHandle && handle.sendsAtOnce ? readDestination(host, handle.family) : null;
    if (!isUsual || address === null) {
      super.send(...(args as [string]));
      this.tellIfBindFails(args);
      return;
    }
    const code = (handle as UdpHandle).transmit(data, address, port, callback !== undefined);
    if (typeof callback !== 'function') return;
    if (code === null) process.nextTick(callback, null, data.length);
    else process.nextTick(callback, systemError(code, 'send', host, port));
  }

  /** Node never calls such a callback, and its caller would wait for ever. */
  private tellIfBindFails(args: unknown[]): void {
    const { handle, bindState } = this[DATAGRAM_STATE];
    const callback = args.at(-1);
    if (bindState !== DatagramState.UNDER_WAY || typeof callback !== 'function') return;
    if (handle instanceof UdpHandle) handle.waitingForBind.push(callback as () => void);
  }
}

/** The constructor's work: `(type[, listener])` or `(options[, listener])`. */
export function setUpDatagramSocket(context: Context, socket: Socket, [given, listener]: unknown[]): void {
  const options = (typeof given === 'object' && given !== null ? given : { type: given }) as Options;
  const receiveBlockList = checkBlockList(options.receiveBlockList, 'options.receiveBlockList');
  const sendBlockList = checkBlockList(options.sendBlockList, 'options.sendBlockList');
  const onStack = (host: string, family: 4 | 6, callback: () => void): void =>
    lookUp(context, host, { family }, callback);
  const { lookup = onStack } = options;
  const reuseAddr = Boolean(options.reuseAddr) || Boolean(options.reusePort);
  Reflect.apply(dgram.Socket, socket, [{ ...options, lookup, reuseAddr }, listener]);
  Object.assign(moveToStack(context, socket) ?? {}, { receiveBlockList, sendBlockList });
}

/** Replaces the handle of a socket that is not yet bound. Null if it is closed, as an aborted signal leaves it. */
export function moveToStack(context: Context, socket: NodeDatagramSocket): UdpHandle | null {
  const state = socket[DATAGRAM_STATE];
  const old = state.handle;
  if (old === null) return null;
  const handle = new UdpHandle(context, socket, old instanceof UdpHandle ? old.resolve : old.lookup);
  if (!old.hasRef()) handle.unref();
  old.close();
  return (state.handle = handle);
}

/** With `exclusive`, or a worker of `cluster` would get a kernel socket from its primary. */
export function bindArguments(args: unknown[]): unknown[] {
  const [first, second] = args.filter((arg) => typeof arg !== 'function');
  const options = typeof first === 'object' && first !== null ? first : { port: first, address: second };
  refuseKernelOptions('recvStart' in options ? { handle: options } : options);
  return [{ ...options, exclusive: true }, args.at(-1)];
}

function isPort(port: unknown): port is number {
  return typeof port === 'number' && port > 0 && (port & 0xffff) === port;
}
