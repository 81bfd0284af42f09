import { once } from 'node:events';
import { lchownSync, lstatSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { finished } from 'node:stream/promises';
import type { Daemon } from '../daemon/context.js';
import { withinGrace } from '../daemon/grace.js';
import { codeOf, Failure, messageOf, reasonOf } from '../failure.js';
import { Channel } from './channel.js';
import { handle } from './handlers.js';
import { isAbandoned, type Owner } from './places.js';
import type { Reply, Request } from './protocol.js';

const LARGEST_FRAME = 1024 * 1024;

/** Answers the commands on Unix sockets that only the daemon's owner and root can use. */
export class ControlServer {
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();

  constructor(
    private readonly daemon: Daemon,
    private readonly admits?: (client: Socket) => Promise<boolean>,
  ) {}

  async listen(path: string, owner: Owner): Promise<void> {
    const server = createServer((socket) => void this.#serve(socket));
    this.#servers.push(server);
    await listenPrivately(server, path, '--control', owner);
    server.on('error', (error) => this.daemon.logger.warn({ error: error.message }, 'cannot accept a command'));
  }

  /** Removes the sockets. Commands in progress get a moment to read their last bytes. */
  async close(): Promise<void> {
    await withinGrace(Promise.all(this.#servers.map((server) => new Promise((resolve) => server.close(resolve)))));
    for (const socket of this.#sockets) socket.destroy();
  }

  async #serve(socket: Socket): Promise<void> {
    this.#sockets.add(socket);
    socket.on('close', () => this.#sockets.delete(socket));
    const channel = new Channel(socket, LARGEST_FRAME);
    const request = await channel.message;
    if (request === undefined) return;
    const reply = await this.#answer(request as Request, channel);
    // A client that is still writing must not fail before it has read the reply.
    await finished(channel.resume().end(), { readable: false });
    channel.send(reply);
    socket.end();
  }

  async #answer(request: Request, channel: Channel): Promise<Reply> {
    try {
      if ((await this.admits?.(channel.socket)) === false)
        return { error: 'a gateway takes commands only from its own network namespace' };
      return { result: await handle(this.daemon, request, channel) };
    } catch (error) {
      return { error: messageOf(error) };
    }
  }
}

/** On a socket that only its owner and root can use. One that a killed process has left behind is replaced. */
export async function listenPrivately(server: Server, path: string, flag: string, owner?: Owner): Promise<void> {
  try {
    await clearPath(path);
    // With chmod afterwards, the socket would be open to others for a moment.
    const umask = process.umask(0o177);
    server.listen({ path });
    process.umask(umask);
    await once(server, 'listening');
    if (owner !== undefined && owner.uid !== process.geteuid?.()) lchownSync(path, owner.uid, owner.gid);
  } catch (error) {
    // libuv reports a missing folder as EACCES.
    const reason = codeOf(error) === 'EACCES' ? 'its folder is missing or not writable' : reasonOf(error);
    throw new Failure(`cannot listen on ${path}: ${reason}; choose another path with ${flag}`);
  }
}

async function clearPath(path: string): Promise<void> {
  const status = lstatSync(path, { throwIfNoEntry: false });
  if (status === undefined) return;
  if (!status.isSocket()) throw new Error('it exists and is not a socket');
  if (!(await isAbandoned(path))) throw new Error('another daemon is using it');
  rmSync(path, { force: true });
}
