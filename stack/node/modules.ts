// `stack.net` and `stack.dgram`. As in Node, their classes are functions that also work without `new`.
import dgram from 'node:dgram';
import { channel } from 'node:diagnostics_channel';
import net from 'node:net';
import { inherits } from 'node:util';
import { checkNumber } from '../core/errors.js';
import { checkBlockList, refuseKernelOptions } from './checks.js';
import { refuseToPassSockets } from './child-processes.js';
import { connectArguments } from './connect.js';
import { type Context, CONTEXT } from './context.js';
import { Socket as DatagramSocket, setUpDatagramSocket } from './datagram-socket.js';
import { SOCKET_PUBLISHES_ITSELF } from './internals.js';
import { listenOn } from './server.js';
import { Socket as StackSocket, STREAM_OPTIONS } from './socket.js';
import type { Dgram, Net } from './types.js';

type SocketOptions = net.SocketConstructorOpts & { blockList?: unknown };

const MAKE_KERNEL_SOCKETS = ['BoundSocket', '_createServerHandle'];

const connecting = channel('net.client.socket');

export function createNet(context: Context): Net {
  refuseToPassSockets();

  function createSocket(given?: SocketOptions, subclassed?: StackSocket): StackSocket {
    refuseKernelOptions(typeof given === 'number' ? { fd: given } : (given ?? {}));
    const options = { allowHalfOpen: false, ...STREAM_OPTIONS, ...given };
    const socket = subclassed ?? new StackSocket(context, options);
    if (subclassed) Reflect.apply(net.Socket, Object.assign(socket, { [CONTEXT]: context }), [options]);
    // Node 20 has no such option of its own.
    if (options.blockList) socket.blockList = checkBlockList(options.blockList, 'options.blockList');
    return socket;
  }

  function Socket(this: unknown, options?: SocketOptions): StackSocket {
    const isSubclassed = this instanceof StackSocket && (new.target as unknown) !== Socket;
    return createSocket(options, isSubclassed ? this : undefined);
  }
  Socket.prototype = StackSocket.prototype;
  Object.setPrototypeOf(Socket, net.Socket);

  function Server(this: unknown, ...args: unknown[]): net.Server {
    const server = (this instanceof Server ? this : Object.create(Server.prototype as object)) as net.Server;
    Reflect.apply(net.Server, server, args);
    return server;
  }
  inherits(Server, net.Server);
  Object.setPrototypeOf(Server, net.Server);
  (Server.prototype as net.Server).listen = function (this: net.Server, ...args: unknown[]) {
    return listenOn(context, this, args);
  };

  function connect(...args: unknown[]): StackSocket {
    const normalized = connectArguments(args);
    const [options] = normalized;
    const socket = createSocket(options);
    if (connecting.hasSubscribers && !SOCKET_PUBLISHES_ITSELF) connecting.publish({ socket });
    if (options.timeout) socket.setTimeout(checkNumber(options.timeout, 'options.timeout', 0));
    return socket.connect(normalized);
  }

  const createServer = (...args: unknown[]): net.Server => Reflect.construct(Server, args) as net.Server;
  const ours = { connect, createConnection: connect, createServer, Socket, Stream: Socket, Server };
  const shared = Object.entries(net).filter(([name]) => !MAKE_KERNEL_SOCKETS.includes(name));
  return { ...Object.fromEntries(shared), ...ours } as unknown as Net;
}

export function createDgram(context: Context): Dgram {
  function Socket(this: unknown, ...args: unknown[]): DatagramSocket {
    const socket = (this instanceof Socket ? this : Object.create(DatagramSocket.prototype)) as DatagramSocket;
    setUpDatagramSocket(context, socket, args);
    return socket;
  }
  Socket.prototype = DatagramSocket.prototype;
  Object.setPrototypeOf(Socket, dgram.Socket);

  const createSocket = (...args: unknown[]): dgram.Socket => Reflect.construct(Socket, args) as dgram.Socket;
  return { createSocket, Socket: Socket as unknown as typeof dgram.Socket };
}
