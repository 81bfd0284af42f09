// The public face of the socket API: Node's own types, so that our sockets go wherever Node's do.
import type dgram from 'node:dgram';
import type { EventEmitter } from 'node:events';
import type net from 'node:net';
import type { Mbuf } from '../../mbuf/index.js';

export interface Socket extends net.Socket {
  /**
   * As `write`, but takes an mbuf chain and sends it without a copy. The chain is freed, which runs the free functions
   * of its MEXTADD buffers, once its bytes are acknowledged or the connection is gone. While the mbuf pools are more
   * than half full, it is copied and freed at once.
   */
  writeMbuf(chain: Mbuf, callback?: (error?: Error | null) => void): boolean;
  /**
   * The handler gets each chain that arrives, in place of `data` and without a copy. It owns the chain, and must free it
   * or pass it on. `pause()`, `resume()` and `end` work as they do with a `data` listener.
   */
  readMbufs(handler: (chain: Mbuf) => void): this;
  /** Gives up with ETIMEDOUT when the peer leaves something unanswered for this long. 0 is the stack's default. */
  setUserTimeout(ms: number): this;
}

interface Connect {
  (options: net.TcpNetConnectOpts, connectListener?: () => void): Socket;
  (port: number, host?: string, connectListener?: () => void): Socket;
  (port: number, connectListener: () => void): Socket;
}

type SharedWithNode =
  | 'BlockList'
  | 'SocketAddress'
  | `isIP${'' | 'v4' | 'v6'}`
  | `${'get' | 'set'}DefaultAutoSelectFamily${'' | 'AttemptTimeout'}`;

export interface Net extends Pick<typeof net, SharedWithNode> {
  connect: Connect;
  createConnection: Connect;
  createServer: {
    (connectionListener?: (socket: Socket) => void): net.Server;
    (options?: net.ServerOpts, connectionListener?: (socket: Socket) => void): net.Server;
  };
  Socket: new (options?: net.SocketConstructorOpts) => Socket;
  Server: typeof net.Server;
}

export type Dgram = Pick<typeof dgram, 'createSocket' | 'Socket'>;

export interface RawSocketOptions {
  family: 4 | 6 | 'IPv4' | 'IPv6';
  /** 1 for ICMP, 58 for ICMPv6, or the number of a protocol that the stack does not implement. */
  protocol: number;
}

export interface RawSocketEvents {
  /** What follows the IP headers of each packet of the protocol. */
  message: [payload: Buffer, from: { address: string; family: 'IPv4' | 'IPv6'; size: number; ttl: number }];
  /** A `send` without a callback has failed. */
  error: [error: Error];
  close: [];
}

type Sent = (error: Error | null, bytes: number) => void;

export interface RawSocket extends EventEmitter<RawSocketEvents> {
  /** The stack adds the IP header, and fills in the checksum of an ICMP message. */
  send(payload: string | Uint8Array, address: string, callback?: Sent): void;
  send(payload: string | Uint8Array, ignoredPort: number, address: string, callback?: Sent): void;
  setTTL(ttl: number): number;
  ref(): this;
  unref(): this;
  close(callback?: () => void): this;
}

export interface Raw {
  createSocket(options: RawSocketOptions, onMessage?: (...event: RawSocketEvents['message']) => void): RawSocket;
}
