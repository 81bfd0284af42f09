// Runs scenarios twice: on the kernel's loopback interface through Node's modules, and on a stack's through ours.
import nodeDgram from 'node:dgram';
import { type EventEmitter, once } from 'node:events';
import nodeNet from 'node:net';
import { describe } from 'vitest';
import { Stack } from '../../../index.js';
import { defer } from '../support/index.js';

export const HOST = '127.0.0.1';

export class Sockets {
  constructor(
    readonly net: typeof nodeNet,
    readonly dgram: typeof nodeDgram,
    private readonly start = (server) => once(server.listen(0, HOST), 'listening'),
  ) {}

  async listen(options = {}, onConnection?) {
    const server = this.net.createServer(options, onConnection).listen(0, HOST);
    server.on('connection', (socket) => defer(() => socket.destroy()));
    defer(() => server.close());
    await once(server, 'listening');
    return { server, port: server.address().port };
  }

  /** For a server of http, tls or http2. Gives its port. */
  async serve(server): Promise<number> {
    server.on('connection', (socket) => defer(() => socket.destroy()));
    defer(() => server.close());
    await this.start(server);
    return server.address().port;
  }

  connect(port: number, options = {}) {
    const socket = this.net.connect({ port, host: HOST, ...options });
    defer(() => socket.destroy());
    return socket;
  }

  async pair(serverOptions = {}, clientOptions = {}) {
    const { server, port } = await this.listen(serverOptions);
    const client = this.connect(port, clientOptions);
    const [[peer]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
    return { server, port, client, peer };
  }

  async closedPort() {
    const { server, port } = await this.listen();
    await once(server.close(), 'close');
    return port;
  }

  udp(options = {}) {
    const socket = this.dgram.createSocket({ type: 'udp4', ...options });
    defer(() => socket[Symbol.asyncDispose]());
    return socket;
  }

  async boundUdp(options = {}, port = 0) {
    const socket = this.udp(options).bind(port, HOST);
    await once(socket, 'listening');
    return { socket, port: socket.address().port };
  }
}

export function onOwnStack(options = {}) {
  const stack = new Stack(options);
  defer(() => stack.close());
  return { stack, sockets: new Sockets(stack.net, stack.dgram, (server) => stack.serve(server, 0, HOST)) };
}

export function onBoth(scenarios: (sockets: Sockets) => void, stackOptions = {}): void {
  const { sockets } = onOwnStack(stackOptions);
  describe("on Node's", () => scenarios(new Sockets(nodeNet, nodeDgram)));
  describe('on ours', () => scenarios(sockets));
}

/** Unlike `once`, it takes an `error` in its stride. */
export function event(emitter: EventEmitter, name: string): Promise<unknown[]> {
  return new Promise((resolve) => emitter.once(name, (...args) => resolve(args)));
}

/** A socket's events as words, complete when it has closed. Callbacks can add their own with `note`. */
export function record(socket: EventEmitter, names = ['connect', 'ready', 'data', 'end', 'finish', 'timeout']) {
  const events: string[] = [];
  const note = (name: string) => (detail?) => {
    const shown = detail?.code ?? (Buffer.isBuffer(detail) || detail === true ? String(detail) : '');
    events.push(`${name} ${shown}`.trim());
  };
  for (const name of [...names, 'error', 'close']) socket.on(name, note(name));
  return Object.assign(
    event(socket, 'close').then(() => events),
    { note },
  );
}

export function codeOf(call: () => unknown): string {
  try {
    call();
    return 'no error';
  } catch (error) {
    return `${error.name} ${error.code}`;
  }
}
