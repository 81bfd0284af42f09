// Any Duplex as a HostStream: a socket of Node's, or whatever a program dials with.
import { readSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { m_copydata, m_devget, m_length, type Mbuf } from '../../mbuf/internal.js';
import { errorCodeOf, type HostStream, type Wakeup } from './host.js';

const READ_BYTES = 64 * 1024;

export class DuplexStream implements HostStream {
  connecting: boolean;
  error: string | null = null;
  private readonly arrived: Buffer[] = [];
  private lastWord: HostStream['end'] = null;
  private writing = false;
  private closed = false;

  constructor(
    private readonly duplex: Duplex,
    private readonly wakeup: Wakeup,
  ) {
    this.connecting = duplex instanceof Socket && duplex.connecting;
    duplex.allowHalfOpen = true;
    duplex.on('connect', () => this.onConnect()).on('data', (chunk: Buffer | string) => this.onData(chunk));
    duplex.on('end', () => this.onEnd()).on('error', (error) => this.fail(errorCodeOf(error)));
    duplex.on('close', () => this.onClose()).on('finish', () => wakeup.schedule());
    if (duplex instanceof Socket) this.salvageBeforeDestroy(duplex);
    if (duplex.readableEnded) this.lastWord = 'fin';
    if (duplex.destroyed) this.fail(errorCodeOf(duplex.errored));
    duplex.resume();
  }

  get end(): HostStream['end'] {
    return this.arrived.length > 0 ? null : this.lastWord;
  }

  get readable(): boolean {
    return this.arrived.length > 0;
  }

  get flushing(): boolean {
    return this.error === null && (this.writing || (this.duplex.writableEnded && !this.duplex.writableFinished));
  }

  read(most: number): Mbuf | null {
    const [chunk] = this.arrived;
    const chain = chunk === undefined ? null : m_devget(chunk, Math.min(chunk.length, most), 0, null);
    if (chunk === undefined || chain === null) return null;
    if (chunk.length > most) this.arrived[0] = chunk.subarray(most);
    else this.arrived.shift();
    if (this.arrived.length === 0) this.duplex.resume();
    return chain;
  }

  write(chain: Mbuf): number {
    if (this.writing || this.error !== null) return 0;
    const bytes = Buffer.allocUnsafe(m_length(chain, null));
    m_copydata(chain, 0, bytes.length, bytes);
    this.writing = true;
    try {
      this.duplex.write(bytes, () => {
        this.writing = false;
        this.wakeup.schedule();
      });
    } catch (error) {
      this.fail(errorCodeOf(error));
    }
    return bytes.length;
  }

  undelivered(): number {
    return this.duplex.writableLength;
  }

  shutdown(): void {
    this.duplex.end();
  }

  close(): void {
    this.closed = true;
    this.duplex.destroy();
  }

  reset(): void {
    const { duplex } = this;
    this.closed = true;
    const isShuttingDown = duplex.writableEnded && duplex.writableLength === 0 && !duplex.writableFinished;
    if (duplex.destroyed || !isTcp(duplex) || duplex.connecting) duplex.destroy();
    // libuv refuses a reset while a shutdown is under way.
    else if (isShuttingDown) duplex.once('finish', () => this.reset());
    else duplex.resetAndDestroy();
  }

  private onConnect(): void {
    this.connecting = false;
    this.wakeup.schedule();
  }

  private onData(chunk: Buffer | string): void {
    if (chunk.length === 0) return;
    this.arrived.push(typeof chunk === 'string' ? Buffer.from(chunk, this.duplex.readableEncoding ?? 'utf8') : chunk);
    this.duplex.pause();
    this.wakeup.schedule();
  }

  /** libuv reports a reset that comes right behind data as a plain end. The kernel still holds the error. */
  private onEnd(): void {
    const error = this.readKernelBuffer();
    if (error !== null) this.fail(error);
    this.lastWord ??= 'fin';
    this.wakeup.schedule();
  }

  private onClose(): void {
    if (!this.duplex.readableEnded || !this.duplex.writableFinished) this.fail('ECONNRESET');
  }

  private fail(code: string): void {
    this.error ??= code;
    this.lastWord ??= 'cut';
    this.connecting = false;
    this.wakeup.schedule();
  }

  /** A failed write makes Node destroy a socket with its input unread, which may be the answer that says why. */
  private salvageBeforeDestroy(socket: Socket): void {
    const destroy = socket.destroy.bind(socket);
    socket.destroy = (error) => {
      if (!this.closed && !this.connecting && !socket.destroyed) {
        while (socket.readableLength > 0 && socket.read() !== null);
        this.readKernelBuffer();
      }
      return destroy(error);
    };
  }

  /** Takes all that the kernel has for a plain TCP socket, and gives the error behind it, if there is one. */
  private readKernelBuffer(): string | null {
    const fd = isTcp(this.duplex) ? handleOf(this.duplex)?.fd : undefined;
    if (fd === undefined || fd < 0) return null;
    try {
      const bytes = Buffer.allocUnsafe(READ_BYTES);
      for (let count; (count = readSync(fd, bytes)) > 0;) this.arrived.push(Buffer.from(bytes.subarray(0, count)));
      return null;
    } catch (error) {
      return errorCodeOf(error) === 'EAGAIN' ? null : errorCodeOf(error);
    }
  }
}

function handleOf(socket: Duplex): { fd?: number; reset?: unknown } | null | undefined {
  return (socket as { _handle?: { fd?: number } | null })._handle;
}

/** Not a TLS socket, nor a Unix one. */
function isTcp(duplex: Duplex): duplex is Socket {
  return duplex instanceof Socket && typeof handleOf(duplex)?.reset === 'function';
}
