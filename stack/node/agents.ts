// HTTP clients on the stack: agents for node:http and node:https, and a connector for undici.
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { checkNumber, codedError } from '../core/errors.js';
import type { Net } from './types.js';

/** The options of `tls.connect`, and these. */
export interface ConnectorOptions extends tls.ConnectionOptions, Pick<net.TcpNetConnectOpts, 'localAddress'> {
  /** Milliseconds of silence after which connecting, or the TLS handshake, fails; 10,000 by default, 0 for no limit. */
  timeout?: number;
  /** Offer HTTP/2 over TLS. */
  allowH2?: boolean;
}

interface Origin {
  hostname: string;
  protocol: string;
  port: string;
  servername?: string | null;
  localAddress?: string | null;
}

export type Connector = (origin: Origin, callback: (...result: [null, net.Socket] | [Error, null]) => void) => void;

/** What Node's types leave out of its agents. */
interface Connects {
  createConnection(options: net.TcpNetConnectOpts & { socket?: net.Socket }): net.Socket;
}

const KEEPALIVE_MS = 60_000;

export function createHttpAgent(stackNet: Net, options?: http.AgentOptions): http.Agent {
  const connects: Connects = { createConnection: (target) => stackNet.connect(target) };
  return Object.assign(new http.Agent(options), connects);
}

export function createHttpsAgent(stackNet: Net, options?: https.AgentOptions): https.Agent {
  const agent = new https.Agent(options) as https.Agent & Connects;
  // Node's own keeps the TLS sessions, and takes a socket to run on.
  const secure = (agent as Connects).createConnection.bind(agent);
  const connects: Connects = {
    createConnection(target) {
      const plain = stackNet.connect({ ...target, timeout: undefined, signal: undefined });
      const socket = secureOver(plain, () => secure({ ...target, socket: plain }));
      return target.timeout ? socket.setTimeout(target.timeout) : socket;
    },
  };
  return Object.assign(agent, connects);
}

/** TLS passes on `connect`, but not the step before it, which clients time and report too. */
function secureOver(plain: net.Socket, secure: () => net.Socket): net.Socket {
  try {
    const socket = secure();
    plain.on('lookup', (...result: unknown[]) => socket.emit('lookup', ...result));
    return socket.once('close', () => plain.destroy());
  } catch (error) {
    plain.destroy();
    throw error;
  }
}

export function createConnector(
  stackNet: Net,
  { timeout = 10_000, allowH2, ...options }: ConnectorOptions = {},
): Connector {
  checkNumber(timeout, 'timeout', 0);
  return ({ hostname, protocol, port, servername, localAddress }, callback) => {
    const isSecure = protocol === 'https:';
    const plain = stackNet.connect({
      host: hostname,
      port: Number(port) || (isSecure ? 443 : 80),
      lookup: options.lookup,
      localAddress: localAddress ?? options.localAddress,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEPALIVE_MS,
    });
    const secure = (): net.Socket =>
      tls.connect({
        ALPNProtocols: allowH2 ? ['http/1.1', 'h2'] : ['http/1.1'],
        servername: servername ?? (net.isIP(hostname) ? undefined : hostname),
        ...options,
        host: hostname,
        socket: plain,
      });
    const socket = isSecure ? secureOver(plain, secure) : plain;

    const giveUp = (): void =>
      void socket.destroy(codedError('UND_ERR_CONNECT_TIMEOUT', `connecting to ${hostname} timed out`));
    const fail = (error: Error): void => callback(error, null);
    plain.setTimeout(timeout, giveUp);
    socket.once('error', fail).once(isSecure ? 'secureConnect' : 'connect', () => {
      plain.setTimeout(0, giveUp);
      callback(null, socket.off('error', fail));
    });
  };
}
