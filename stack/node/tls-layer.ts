import { executionAsyncResource } from 'node:async_hooks';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { TLSSocket } from 'node:tls';

/**
 * The TLS socket that is being put on a socket of ours, which gets no link to it. It is the one that the program uses,
 * so errors and closing are its own, as they are when it has a kernel handle to itself.
 */
export class TlsLayer {
  socket: TLSSocket | null = null;
  /** The listener by which TLS follows when the socket below it closes. */
  private follow: (() => void) | undefined;

  constructor(private readonly below: Socket) {
    // In the next tick, TLS asks the socket how much it has read ahead, and that tick's arguments are the two sockets.
    const get = (): number => {
      const [first, second] = (executionAsyncResource() as { args?: unknown[] }).args ?? [];
      if (first instanceof TLSSocket && second === below) this.socket = first;
      return Reflect.get(Readable.prototype, 'readableLength', below);
    };
    Object.defineProperty(below, 'readableLength', { get, configurable: true });
    below.prependOnceListener('newListener', (event, listener: () => void) => {
      if (event === 'close') this.follow = listener;
    });
  }

  /** If it is TLS that closes the socket, the socket's `close` must not destroy it a second time. */
  onClose(): void {
    if (this.socket?.destroyed && this.follow) this.below.off('close', this.follow);
  }
}
