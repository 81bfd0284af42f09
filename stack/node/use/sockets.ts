// Node's sockets get a handle of ours where they would first need the kernel's. The patches are on prototypes, so it does
// not matter when or how a package has imported the modules. http, https and http2 are built on these.
import dgram from 'node:dgram';
import { subscribe } from 'node:diagnostics_channel';
import net from 'node:net';
import tls from 'node:tls';
import { connectArguments, connectOn, giveHandle } from '../connect.js';
import { type Context, CONTEXT } from '../context.js';
import { bindArguments, moveToStack } from '../datagram-socket.js';
import type { Owner } from '../extras.js';
import {
  DATAGRAM_STATE,
  DatagramState,
  type NodeDatagramSocket,
  type NodeTlsSocket,
  OWNER,
  statusOf,
} from '../internals.js';
import { listenOn } from '../server.js';
import { Socket } from '../socket.js';
import { TcpHandle } from '../tcp-handle.js';
import { UdpHandle } from '../udp-handle.js';
import { patch, patchInUse } from './patch.js';
import { contextInUse } from './scope.js';

const LENT_METHODS = Reflect.ownKeys(Socket.prototype).filter((name) => name !== 'constructor' && name !== 'connect');

/** A membership binds a socket too. */
const BINDING_METHODS = ['bind', 'bindSync', 'addMembership', 'addSourceSpecificMembership'];

export function patchSockets(): void {
  const kernelTcp = kernelTcpPrototype();
  patchClients();
  patchTlsClients(kernelTcp);
  patchServers();
  patchDatagramSockets();
  // Whatever has found a way round the above fails.
  for (const name of ['bind', 'bind6', 'listen', 'connect', 'connect6'])
    patchInUse(kernelTcp, name, () => statusOf('EPERM'));
}

function patchClients(): void {
  patch(net.Socket.prototype as Owner, 'connect', ({ self, args, proceed }) => {
    const context = contextInUse() ?? (self as Partial<Socket>)[CONTEXT];
    if (context === undefined) return proceed();
    const [options, listener] = connectArguments(args);
    if (options.path) return proceed();
    if (!(self instanceof tls.TLSSocket)) adopt(context, self);
    connectOn(context, self, options, listener);
    return self;
  });
}

function adopt(context: Context, socket: Owner): void {
  for (const name of LENT_METHODS) {
    if (Reflect.get(socket, name) !== Reflect.get(net.Socket.prototype, name)) continue;
    Object.defineProperty(socket, name, {
      value: Reflect.get(Socket.prototype, name),
      writable: true,
      configurable: true,
    });
  }
  (socket as Socket)[CONTEXT] = context;
  giveHandle(socket, context);
  // It moves to the stack's clock.
  if (socket.timeout) socket.setTimeout(socket.timeout);
}

/** A TLS socket that is given no socket makes a kernel handle at once, and another for each further address that it tries. */
function patchTlsClients(kernelTcp: object): void {
  patchInUse(tls.TLSSocket.prototype as unknown as NodeTlsSocket, '_wrapHandle', (context, { self, args, proceed }) => {
    const [socket, fresh, ...rest] = args as [object | null, { close(): void } | undefined, ...unknown[]];
    const isTcp = fresh ? Object.getPrototypeOf(fresh) === kernelTcp : !self._tlsOptions.pipe;
    if (socket || !isTcp) return proceed();
    fresh?.close();
    // Node aborts if data comes for a handle without an `onread`, as it could once TLS has let go of it.
    return proceed([null, Object.assign(new TcpHandle(context), { [OWNER]: self, onread: () => undefined }), ...rest]);
  });
}

function patchServers(): void {
  patchInUse(net.Server.prototype, 'listen', (context, { self, args, proceed }) => {
    const [{ path, port }] = connectArguments(args);
    return path && (port as number | undefined) === undefined ? proceed() : listenOn(context, self, args);
  });
}

function patchDatagramSockets(): void {
  subscribe('udp.socket', (message) => {
    const context = contextInUse();
    if (context !== undefined) moveToStack(context, (message as { socket: NodeDatagramSocket }).socket);
  });
  for (const name of BINDING_METHODS) {
    patch(dgram.Socket.prototype as NodeDatagramSocket, name, ({ self, args, proceed }) => {
      const context = contextInUse();
      const state = self[DATAGRAM_STATE];
      const isOurs = (): boolean => state.handle instanceof UdpHandle;
      if (context !== undefined && !isOurs() && state.bindState === DatagramState.NOT_BEGUN) moveToStack(context, self);
      return name === 'bind' && isOurs() ? proceed(bindArguments(args)) : proceed();
    });
  }
}

function kernelTcpPrototype(): object {
  const probe = new tls.TLSSocket(undefined as never, { ca: [] });
  const prototype = Object.getPrototypeOf((probe as unknown as NodeTlsSocket)._handle._parent) as object;
  probe.destroy();
  return prototype;
}
