import { AsyncResource } from 'node:async_hooks';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import type { Mbuf } from '../../mbuf/internal.js';
import { systemError } from '../core/errors.js';
import { Hold } from '../core/hold.js';
import { Task } from '../core/tasks.js';
import { READ_BYTES } from '../tcp/receiving/receive-window.js';
import type { Tcb } from '../tcp/tcb.js';
import { receiveChain, receiveInto, send, setReading, shutdown } from '../tcp/user.js';
import type { Context } from './context.js';
import { EXTRAS, type Owner } from './extras.js';
import { mostForOneEvent } from './http-reader.js';
import {
  JSStream,
  NEXT_READ_BUFFER,
  OWNER,
  READ_BUFFER,
  READ_CALLBACK,
  statusOf,
  type WriteCallback,
} from './internals.js';
import { NativeReader } from './native-reader.js';
import { allocateReadBuffer } from './read-buffers.js';
import { ChainChunk, type Chunk, PendingWrite } from './write-queue.js';

/**
 * The stream half of a TCP handle: it moves bytes between a connection and whoever uses it. That is the socket itself,
 * or else Node's native code: TLS or HTTP/2. Node calls the public methods, by its names.
 */
export abstract class StreamHandle extends JSStream {
  bytesRead = 0;
  bytesWritten = 0;
  /** Node's own note of whether it has called `readStart`. */
  reading = false;
  protected tcb: Tcb | null = null;
  /** Node sets it before anything can happen to the handle. */
  protected socket = null as unknown as Owner;
  protected readonly hold: Hold;
  /** Events run in the asynchronous context that the handle was made in, as a kernel socket's do. */
  protected scope = new AsyncResource('TapstackSocket');
  private nativeReader: NativeReader | null = null;
  private input: 'stopped' | 'started' | 'ended' = 'stopped';
  private pendingWrite: PendingWrite | null = null;
  /** Bytes that libuv would have read together with the last piece that was delivered. */
  private readAhead = 0;

  static {
    // The native counters see only what passes through native code, and cannot be set.
    Object.defineProperties(this.prototype, { bytesRead: { writable: true }, bytesWritten: { writable: true } });
  }

  constructor(readonly context: Context) {
    super();
    this.hold = new Hold(context.core.scheduler);
  }

  get [OWNER](): Owner {
    return this.socket;
  }

  set [OWNER](socket: Owner) {
    this.socket = socket;
  }

  /** Native code asks this just before it takes the stream over. The HTTP server's parser is faster fed by `data`. */
  override get isStreamBase(): boolean {
    const { socket } = this;
    // A TLS socket has its request's parser by the time that it tries a name's second address.
    if (socket.parser?.socket === socket && !(socket instanceof TLSSocket)) return false;
    this.nativeReader = new NativeReader(socket);
    return true;
  }

  /** An HTTP agent is giving the socket to another request. */
  override asyncReset(resource: object): void {
    super.asyncReset(resource);
    this.scope = new AsyncResource('TapstackSocket');
  }

  readStart(): number {
    return this.setInput('started');
  }

  readStop(): number {
    return this.setInput('stopped');
  }

  useUserBuffer(): void {
    // `readIntoUserBuffer` finds it on the socket.
  }

  /** As with a kernel socket, the callback of a write that fits is called at once. */
  write(chunk: Chunk, callback: WriteCallback): void {
    const { tcb } = this;
    if (tcb === null || this.pendingWrite !== null || !acceptsData(tcb) || chunk instanceof ChainChunk) {
      this.writeAll([chunk], callback);
      return;
    }
    // Most writes fit at once, and need nothing to remember them by.
    const taken = send(tcb, chunk, 0);
    this.bytesWritten += chunk.length;
    if (taken < chunk.length) this.pendingWrite = new PendingWrite([chunk], callback, taken);
    this.noteActivity();
    this.updateHold();
    if (taken === chunk.length) callback();
  }

  writeAll(chunks: Chunk[], callback: WriteCallback): void {
    const write = new PendingWrite(chunks, callback);
    for (const chunk of chunks) this.bytesWritten += chunk.length;
    let last = this.pendingWrite;
    while (last?.next) last = last.next;
    if (last !== null) last.next = write;
    else this.pendingWrite = write;
    if (last === null) this.continueWriting();
  }

  shutdown(request: { oncomplete(status: number): void }): number {
    return this.shutDownThen(() => request.oncomplete(0));
  }

  shutDownThen(done: () => void): number {
    this.writeAll([], () => {
      if (this.tcb !== null) shutdown(this.tcb);
      this.updateHold();
      this.context.core.scheduler.upcall(() => this.scope.runInAsyncScope(done));
    });
    return 0;
  }

  // These five are native code's way to the above. It must not be called back within the call.

  onreadstart(): number {
    return this.setInput('started');
  }

  onreadstop(): number {
    return this.setInput('stopped');
  }

  onwrite(request: object, chunks: Buffer[]): number {
    let status = 0;
    let mayFinishAtOnce = this.nativeReader?.framing.takesWritesAtOnce === true;
    this.writeAll(chunks, (error?: NodeJS.ErrnoException | null) => {
      if (mayFinishAtOnce) status = 1;
      else process.nextTick(() => this.finishWrite(request, statusOf(error?.code)));
    });
    mayFinishAtOnce = false;
    return status;
  }

  onshutdown(request: object): number {
    return this.shutDownThen(() => this.finishShutdown(request, 0));
  }

  isClosing(): boolean {
    return this.tcb === null;
  }

  protected abstract get isConnecting(): boolean;

  /** The connection has opened, or failed to. */
  protected abstract onConnectResult(tcb: Tcb): void;

  protected get outerSocket(): Socket {
    return this.nativeReader?.tls?.socket ?? this.socket;
  }

  protected attach(tcb: Tcb): void {
    this.tcb = tcb;
    tcb.wakeup = new Task<StreamHandle>(this.context.core.scheduler.upcalls, this, StreamHandle.wake);
    setReading(tcb, this.input === 'started');
    this.updateHold();
  }

  /** Lets go of the connection, and gives the writes that it had yet to take. */
  protected detach(): PendingWrite | null {
    const unfinished = this.pendingWrite;
    this.tcb = this.pendingWrite = null;
    this.hold.active = false;
    this.nativeReader?.tls?.onClose();
    return unfinished;
  }

  /** Closing with unread data resets the connection. What was only held back from Node's parsers is not unread. */
  protected discardReadAhead(): void {
    const buffer = this.tcb?.receiveBuffer;
    buffer?.drop(Math.min(this.readAhead, buffer.length));
  }

  protected noteActivity(): void {
    this.socket[EXTRAS]?.idleTimeout?.onActivity();
    // A subclass may have set a time-out by Node's own method.
    if (this.nativeReader === null) this.socket._unrefTimer();
  }

  /** No kernel will deliver what the process leaves behind. Only a peer on the same stack ends with it anyway. */
  protected get ownsItsPeer(): boolean {
    return this.tcb?.tcp.network.isLocal(this.tcb.remoteAddress) === true;
  }

  /** As in libuv, the process waits for a socket that connects, reads or writes; and here also for its ACKs. */
  private updateHold(): void {
    const { tcb, hold } = this;
    if (tcb === null) return;
    let isBusy = this.input === 'started' || this.pendingWrite !== null || tcb.isOpening;
    if (!isBusy && (tcb.sendBuffer.length > 0 || tcb.isFinishing) && !this.ownsItsPeer) {
      isBusy = tcb.writerWaiting = true;
    }
    isBusy &&= tcb.state !== 'CLOSED';
    if (hold.active !== isBusy) hold.active = isBusy;
  }

  private setInput(input: StreamHandle['input']): number {
    if (this.input !== 'ended') this.input = input;
    if (this.tcb !== null) setReading(this.tcb, this.input === 'started');
    this.updateHold();
    return 0;
  }

  private continueWriting(): void {
    const { tcb, pendingWrite: write } = this;
    if (write === null || this.isConnecting) return;
    const buffered = tcb?.sendBuffer.length ?? 0;
    const isOpen = tcb !== null && acceptsData(tcb);
    const finished = !isOpen || write.moveInto(tcb);
    if (isOpen && tcb.sendBuffer.length > buffered) this.noteActivity();
    if (finished) this.pendingWrite = write.next;
    if (finished && write.next !== null) tcb?.wakeup?.schedule();
    this.updateHold();
    if (finished) write.callback(isOpen ? null : systemError(tcb?.error ?? 'EPIPE', 'write'));
  }

  private static readonly wake = (handle: StreamHandle): void => handle.scope.runInAsyncScope(this.run, null, handle);
  private static readonly run = (handle: StreamHandle): void => handle.onWakeup();

  /**
   * One event in each turn, so that ticks and promises run between any two, as they do with a kernel socket. The next
   * turn is asked for first, in case a handler throws.
   */
  private onWakeup(): void {
    const { tcb } = this;
    if (tcb === null || tcb.isOpening) return;
    this.updateHold();
    if (!this.isConnecting && !(tcb.reading && isReadable(tcb))) {
      this.continueWriting();
      return;
    }
    if (this.pendingWrite !== null) tcb.wakeup?.schedule();
    if (this.isConnecting) this.onConnectResult(tcb);
    else if (tcb.receiveBuffer.length > 0) this.deliverData(tcb);
    else this.deliverEnd(tcb);
  }

  private deliverData(tcb: Tcb): void {
    const { socket } = this;
    this.noteActivity();
    if (this.nativeReader !== null) this.readIntoNative(tcb, this.nativeReader);
    else if (socket[EXTRAS]?.onChain) this.readChain(tcb, socket[EXTRAS].onChain);
    else if (socket[READ_BUFFER]) this.readIntoUserBuffer(tcb, socket[READ_BUFFER]);
    else this.readIntoStream(tcb);
  }

  private deliverEnd(tcb: Tcb): void {
    const { socket } = this;
    this.setInput('ended');
    this.noteActivity();
    if (!tcb.finReceived) {
      this.outerSocket.destroy(systemError(tcb.error ?? 'ECONNRESET', 'read'));
    } else if (this.nativeReader !== null) {
      this.emitEOF();
    } else {
      socket.push(null);
      socket.read(0);
    }
  }

  private readIntoStream(tcb: Tcb): void {
    const { receiveBuffer } = tcb;
    const most = Math.min(READ_BYTES, mostForOneEvent(this.socket, receiveBuffer));
    const bytes = allocateReadBuffer(Math.min(receiveBuffer.length, most));
    this.readPiece(tcb, bytes);
    if (!this.socket.push(bytes)) this.stopReading();
  }

  private readIntoNative(tcb: Tcb, reader: NativeReader): void {
    const bytes = this.context.scratch.subarray(0, reader.nextLength(tcb.receiveBuffer));
    this.readPiece(tcb, bytes);
    this.readBuffer(bytes);
  }

  private readPiece(tcb: Tcb, bytes: Buffer): void {
    this.readAhead = Math.min(tcb.receiveBuffer.length, READ_BYTES) - bytes.length;
    this.afterRead(tcb, receiveInto(tcb, bytes));
  }

  /** The `onread` option. */
  private readIntoUserBuffer(tcb: Tcb, buffer: Uint8Array): void {
    const { socket } = this;
    if (!isUint8Array(buffer) || buffer.length === 0) {
      socket.destroy(systemError('ENOBUFS', 'read'));
      return;
    }
    const wantsMore = socket[READ_CALLBACK](this.afterRead(tcb, receiveInto(tcb, buffer)), buffer) !== false;
    const next = socket[NEXT_READ_BUFFER]?.();
    if (isUint8Array(next)) socket[READ_BUFFER] = next;
    if (!wantsMore) this.stopReading();
  }

  private readChain(tcb: Tcb, handler: (chain: Mbuf) => void): void {
    const { socket } = this;
    if (socket.readableFlowing !== true) {
      this.stopReading();
      socket.once('resume', () => this.readStart());
    } else if (socket.readableLength > 0) {
      // What the stream holds is older.
      tcb.wakeup?.schedule();
      socket.read();
    } else {
      const { length } = tcb.receiveBuffer;
      const chain = receiveChain(tcb);
      this.afterRead(tcb, length);
      if (chain !== null) handler(chain);
    }
  }

  private afterRead(tcb: Tcb, count: number): number {
    if (isReadable(tcb)) tcb.wakeup?.schedule();
    this.bytesRead += count;
    return count;
  }

  private stopReading(): void {
    this.reading = false;
    this.readStop();
  }
}

function acceptsData({ state }: Tcb): boolean {
  return state === 'ESTABLISHED' || state === 'CLOSE-WAIT';
}

function isReadable(tcb: Tcb): boolean {
  return tcb.receiveBuffer.length > 0 || tcb.finReceived || tcb.error !== null;
}
