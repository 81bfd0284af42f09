import { m_copydata, m_freem, m_length, type Mbuf } from '../../mbuf/internal.js';
import type { Scheduler } from '../core/scheduler.js';
import type { Tcb } from '../tcp/tcb.js';
import { send, sendChain } from '../tcp/user.js';
import type { WriteCallback } from './internals.js';

/** An mbuf chain dressed as a Buffer of its length, so that it keeps its place, and counts, in a Writable's queue. */
export class ChainChunk {
  chain: Mbuf | null;
  private readonly bytes: number;

  constructor(chain: Mbuf, scheduler: Scheduler) {
    this.chain = chain;
    this.bytes = m_length(chain);
    // A free function is the application's code, so it waits for the application's part of the turn.
    for (let m: Mbuf | null = chain; m !== null; m = m.m_next) {
      if (m.m_ext?.pool === null) m.m_ext.postpone = scheduler.upcall;
    }
  }

  get length(): number {
    return this.bytes;
  }

  /** Frees the chain, and gives its bytes. */
  detach(): Buffer {
    const bytes = Buffer.allocUnsafe(this.length);
    if (this.chain !== null) m_copydata(this.chain, 0, bytes.length, bytes);
    this.discard();
    return bytes;
  }

  discard(): void {
    m_freem(this.chain);
    this.chain = null;
  }
}
Object.setPrototypeOf(ChainChunk.prototype, Buffer.prototype as object);

export type Chunk = Uint8Array | ChainChunk;

export function toChunk(data: Chunk | string, encoding: BufferEncoding): Chunk {
  return typeof data === 'string' ? Buffer.from(data, encoding) : data;
}

/** One write, or batch of writes, until the send buffer has taken all of it. */
export class PendingWrite {
  /** The write that waits behind this one. */
  next: PendingWrite | null = null;
  private index = 0;

  constructor(
    private readonly chunks: Chunk[],
    readonly callback: WriteCallback,
    /** How much of the chunk at `index` has been taken. */
    private offset = 0,
  ) {}

  /** True when nothing is left. */
  moveInto(tcb: Tcb): boolean {
    for (let chunk = this.chunks[this.index]; chunk !== undefined; chunk = this.chunks[++this.index]) {
      if (chunk instanceof ChainChunk) {
        if (chunk.chain !== null && !sendChain(tcb, chunk.chain)) return false;
        chunk.chain = null;
      } else {
        this.offset += send(tcb, chunk, this.offset);
        if (this.offset < chunk.length) return false;
        this.offset = 0;
      }
    }
    return true;
  }
}
