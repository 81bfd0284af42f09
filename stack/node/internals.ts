// The stack's sockets are Node's own, on handles of ours in place of libuv's. This file holds all that that takes from
// Node beyond its documented API. It is read from objects that anyone can make, and nothing of Node's is changed.
import dgram from 'node:dgram';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { getSystemErrorMap } from 'node:util';
import { codedError } from '../core/errors.js';

export type WriteCallback = (error?: Error | null) => void;

/** Node's native stream whose input and output are up to JavaScript. TLS, HTTP/2 and the HTTP parser can run on it. */
interface NativeStream {
  onread: () => void;
  get isStreamBase(): boolean;
  readBuffer(bytes: Uint8Array): void;
  emitEOF(): void;
  finishWrite(request: object, status: number): void;
  finishShutdown(request: object, status: number): void;
  asyncReset(resource: object): void;
}

declare class SocketInternals extends net.Socket {
  _handle: object | null;
  _peername: object | null;
  _sockname: object | null;
  _pendingData: unknown;
  _server: object | null;
  server: object | null;
  timeout?: number;
  blockList?: net.BlockList;
  /** That of node:http. */
  parser?: { socket: object; incoming: { complete: boolean } | null } | null;
  [READ_BUFFER]: Uint8Array | null;
  [NEXT_READ_BUFFER]: (() => unknown) | null;
  [READ_CALLBACK](bytes: number, buffer: Uint8Array): unknown;
  [REPLACE_HANDLE](handle: { close(): void }): void;
  _getpeername(): object;
  _onTimeout(): void;
  _unrefTimer(): void;
  _reset(): this;
  _writeGeneric(isBatch: boolean, data: unknown, encoding: BufferEncoding, callback: WriteCallback): void;
}

/** net.Socket, with what its types leave out. */
export const NodeSocket = net.Socket as typeof SocketInternals;
export type NodeSocket = SocketInternals;

export interface NodeServer extends net.Server {
  _handle: object | null;
  /** Both close() and listen() raise it, to cancel a listen() that waits for a name. */
  _listeningId: number;
  _connections: number;
  blockList?: net.BlockList;
  allowHalfOpen: boolean;
  pauseOnConnect: boolean;
  highWaterMark: number;
  noDelay: boolean;
  keepAlive: boolean;
  /** Seconds. */
  keepAliveInitialDelay: number;
  _listen2(address: string | null, port: number, family: number, backlog?: number): void;
}

declare class DatagramInternals extends dgram.Socket {
  type: dgram.SocketType;
  [DATAGRAM_STATE]: {
    handle: { lookup: DatagramLookup; close(): void; hasRef(): boolean } | null;
    bindState: number;
    connectState: number;
    queue: unknown;
    reuseAddr?: unknown;
    reusePort?: unknown;
    ipv6Only?: unknown;
  };
}

/** dgram.Socket, with what its types leave out. */
export const NodeDatagramSocket = dgram.Socket as typeof DatagramInternals;
export type NodeDatagramSocket = DatagramInternals;

export type DatagramLookup = (
  host: string | undefined,
  callback: (error: Error | null, address: string) => void,
) => void;

/** Of `bindState` and `connectState`. */
export const DatagramState = { NOT_BEGUN: 0, UNDER_WAY: 1, DONE: 2 } as const;

export interface NodeTlsSocket {
  _handle: { _parent: object };
  _tlsOptions: { pipe?: boolean };
}

const probe = new tls.TLSSocket(new Duplex({ read: () => undefined }), { ca: [] });
const probeHandle = (probe as unknown as NodeTlsSocket)._handle._parent;
const datagramProbe = dgram.createSocket('udp4');

export const JSStream = probeHandle.constructor as new () => NativeStream;

export const OWNER: unique symbol = symbolOf(probeHandle, 'owner_symbol');
export const REPLACE_HANDLE: unique symbol = symbolOf(net.Socket.prototype, 'kReinitializeHandle');
export const READ_BUFFER: unique symbol = symbolOf(probe, 'kBuffer');
export const NEXT_READ_BUFFER: unique symbol = symbolOf(probe, 'kBufferGen');
export const READ_CALLBACK: unique symbol = symbolOf(probe, 'kBufferCb');
export const DATAGRAM_STATE: unique symbol = symbolOf(datagramProbe, 'state symbol');

probe.destroy();
datagramProbe.close();

/** Node's methods as they are now, before `stack.use` or anything else can replace them. */
export const nodeSocket = methodsOf(net.Socket.prototype as NodeSocket);
export const nodeServer = methodsOf(net.Server.prototype as NodeServer);
export const nodeDatagramSocket = methodsOf(dgram.Socket.prototype);

/** Node 20 tells `net.client.socket` of a client in `net.connect`, and Node 24 in `socket.connect`. */
export const SOCKET_PUBLISHES_ITSELF = nodeSocket.connect.toString().includes('netClientSocketChannel');

/** Brings any call form of connect() or listen() to `[options, callback]`. */
export const normalizeArguments = (net as unknown as { _normalizeArgs: Normalize })._normalizeArgs;
type Normalize = <Options>(args: unknown[]) => [Options, (() => void) | null];

const STATUSES = new Map([...getSystemErrorMap()].map(([status, [code]]) => [code, status]));

/** What a handle's method returns: 0, or libuv's number for the error. */
export function statusOf(code: string | null | undefined): number {
  return code === null || code === undefined ? 0 : (STATUSES.get(code) ?? statusOf('EIO'));
}

// `never`, since TypeScript has no other way to call a symbol that it did not see made a unique one.
function symbolOf(holder: object, description: string): never {
  const symbol = Object.getOwnPropertySymbols(holder).find((each) => each.description === description);
  if (symbol !== undefined) return symbol as never;
  throw codedError('ERR_FEATURE_UNAVAILABLE_ON_PLATFORM', `tapstack needs ${description}, which this Node.js lacks`);
}

function methodsOf<T extends object>(prototype: T): T {
  return Object.create(Object.getPrototypeOf(prototype) as object, Object.getOwnPropertyDescriptors(prototype)) as T;
}
