// A socket of the stack's is Node's net.Socket with a handle of ours, and with the few methods below.
import { Mbuf } from '../../mbuf/internal.js';
import { checkNumber, invalidType } from '../core/errors.js';
import { memoryIsTight } from '../core/memory.js';
import type { Family } from '../net/address.js';
import type { Tcb } from '../tcp/tcb.js';
import { checkOptionalFunction, refuseKernelOptions } from './checks.js';
import { connectArguments, connectOn, giveHandle } from './connect.js';
import { type Context, CONTEXT } from './context.js';
import { EXTRAS, type Extras, extrasOf } from './extras.js';
import { IdleTimeout } from './idle-timeout.js';
import { NodeSocket, REPLACE_HANDLE, type WriteCallback } from './internals.js';
import { TcpHandle } from './tcp-handle.js';
import { ChainChunk, type Chunk, toChunk } from './write-queue.js';

interface QueuedWrite {
  chunk: Chunk | string;
  encoding: BufferEncoding;
}

interface AcceptOptions {
  allowHalfOpen?: boolean;
  pauseOnConnect?: boolean;
  highWaterMark?: number;
}

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/**
 * `stack.use` lends these methods to sockets that Node has made, so the class has no private fields, and each method
 * leaves a socket with a kernel handle to Node's own.
 */
export class Socket extends NodeSocket {
  declare [CONTEXT]: Context;
  declare [EXTRAS]?: Extras;

  constructor(context: Context, options: object) {
    super(options);
    this[CONTEXT] = context;
  }

  /** For a connection that is open already. */
  static accept(context: Context, tcb: Tcb, family: Family, options: AcceptOptions): Socket {
    const { allowHalfOpen, pauseOnConnect, highWaterMark } = options;
    const handle = new TcpHandle(context);
    handle.accept(tcb, family);
    return new Socket(context, {
      handle,
      allowHalfOpen,
      pauseOnCreate: pauseOnConnect,
      highWaterMark,
      ...STREAM_OPTIONS,
    });
  }

  override connect(...args: unknown[]): this {
    const [options, listener] = connectArguments(args);
    refuseKernelOptions(options);
    giveHandle(this, this[CONTEXT]);
    connectOn(this[CONTEXT], this, options, listener);
    return this;
  }

  writeMbuf(chain: Mbuf, callback?: WriteCallback): boolean {
    if (!(chain instanceof Mbuf)) throw invalidType('chain', 'an mbuf chain', chain);
    checkOptionalFunction(callback, 'callback');
    const chunk = new ChainChunk(chain, this[CONTEXT].core.scheduler);
    // Chains that filled the pools would leave no mbufs to send them with, or for the ACKs that free them.
    if (memoryIsTight() || !(this._handle instanceof TcpHandle)) return this.write(chunk.detach(), callback);
    const accepted = this.writable;
    const hasRoom = this.write(chunk as unknown as Buffer, callback);
    if (!accepted || this.destroyed) chunk.discard();
    if (chunk.chain !== null) extrasOf(this).track(chunk);
    return hasRoom;
  }

  readMbufs(handler: (chain: Mbuf) => void): this {
    if (typeof handler !== 'function') throw invalidType('handler', 'a function', handler);
    const extras = extrasOf(this);
    const isFirst = extras.onChain === null;
    extras.onChain = handler;
    if (!isFirst) return this;
    // It starts the flow as any `data` listener does, and takes what the stream has read ahead.
    return this.on('data', (data: Buffer | string) => {
      extras.deliverAsChain(typeof data === 'string' ? Buffer.from(data, this.readableEncoding ?? 'utf8') : data);
    });
  }

  setUserTimeout(ms: number): this {
    extrasOf(this).userTimeout = checkNumber(ms, 'ms', 0);
    if (this._handle instanceof TcpHandle) this._handle.setUserTimeout(ms);
    return this;
  }

  /** On the stack's clock, which in the simulator is virtual. */
  override setTimeout(ms: number, callback?: () => void): this {
    const isOurs = this._handle === null || this._handle instanceof TcpHandle;
    if (this.destroyed || !isOurs) return super.setTimeout(ms, callback);
    // Node has the words for what is wrong with the arguments, and stops its own timer.
    if (typeof ms !== 'number' || !(ms >= 0 && ms <= LONGEST_TIMEOUT_MS)) super.setTimeout(ms);
    super.setTimeout(0, ms === 0 || typeof callback !== 'function' ? callback : undefined);
    this.timeout = ms;
    if (ms > 0) extrasOf(this).idleTimeout ??= new IdleTimeout(this[CONTEXT].core.scheduler, this);
    this[EXTRAS]?.idleTimeout?.set(ms);
    return ms > 0 && callback ? this.once('timeout', callback) : this;
  }

  /** Only the newest versions of Node take the options as an object. */
  override setKeepAlive(enable?: boolean | { enable?: boolean; initialDelay?: number } | null, delay?: number): this {
    if (typeof enable !== 'object') return super.setKeepAlive(enable, delay);
    return super.setKeepAlive(enable?.enable, enable?.initialDelay);
  }

  /** Node's own insists on libuv's handle. */
  override resetAndDestroy(): this {
    if (!(this._handle instanceof TcpHandle)) return super.resetAndDestroy();
    return this.connecting ? this.once('connect', () => this._reset()) : this._reset();
  }

  /** Node's own would go through native code, which copies the bytes and never finishes within the call. */
  override _writeGeneric(isBatch: boolean, data: unknown, encoding: BufferEncoding, done: WriteCallback): void {
    const handle = this._handle;
    if (this.connecting || !(handle instanceof TcpHandle)) {
      super._writeGeneric(isBatch, data, encoding, done);
      return;
    }
    this._pendingData = null;
    if (isBatch) handle.writeAll((data as QueuedWrite[]).map(chunkOf), done);
    else handle.write(toChunk(data as Chunk | string, encoding), done);
  }

  /** Node's own would make a native request. */
  override _final(done: WriteCallback): void {
    if (this.connecting || !(this._handle instanceof TcpHandle)) super._final(done);
    else this._handle.shutDownThen(done);
  }

  override _destroy(error: Error | null, done: WriteCallback): void {
    // Node remembers the peer's address from here on.
    this._getpeername();
    super._destroy(error, done);
    this[EXTRAS]?.onDestroy();
  }

  /** Node has made a kernel handle for a name's next address. Ours stays, since TLS may be on it already. */
  override [REPLACE_HANDLE](fresh: { close(): void }): void {
    if (this._handle instanceof TcpHandle) {
      fresh.close();
      this._handle.abandonAttempt();
      this._sockname = null;
    } else {
      super[REPLACE_HANDLE](fresh);
    }
  }
}

/** Node sets these on a copy of a socket's options. If they are new to it, Node 20 makes a hidden class for each copy. */
export const STREAM_OPTIONS = { emitClose: false, autoDestroy: true, decodeStrings: false };

function chunkOf({ chunk, encoding }: QueuedWrite): Chunk {
  return toChunk(chunk, encoding);
}
