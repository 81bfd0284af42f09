import { m_get, M_WAITOK, type Mbuf, MEXTADD, MT_DATA, EXT_NET_DRV } from '../../mbuf/internal.js';
import type { IdleTimeout } from './idle-timeout.js';
import type { NodeSocket } from './internals.js';
import type { ChainChunk } from './write-queue.js';

export const EXTRAS = Symbol('extras');

/** Whatever owns a handle: a socket of the stack's, or a TLS socket that connects by itself. */
export interface Owner extends NodeSocket {
  [EXTRAS]?: Extras;
}

/** What a socket of the stack's keeps beyond Node's own fields. Many never need it. */
export class Extras {
  idleTimeout: IdleTimeout | null = null;
  userTimeout = 0;
  onChain: ((chain: Mbuf) => void) | null = null;
  /** Chains that may still be in the Writable's queue, which drops its contents without telling us. */
  private chains: ChainChunk[] | null = null;

  track(chunk: ChainChunk): void {
    this.chains ??= [];
    while (this.chains[0]?.chain === null) this.chains.shift();
    this.chains.push(chunk);
  }

  /** For bytes that the stream had taken in before `readMbufs` was called. */
  deliverAsChain(bytes: Uint8Array): void {
    const chain = m_get(M_WAITOK, MT_DATA);
    MEXTADD(chain, bytes, bytes.length, () => undefined, null, null, 0, EXT_NET_DRV);
    chain.m_len = bytes.length;
    this.onChain?.(chain);
  }

  onDestroy(): void {
    this.idleTimeout?.dispose();
    for (const chunk of this.chains ?? []) chunk.discard();
    this.idleTimeout = this.chains = null;
  }
}

export function extrasOf(socket: Owner): Extras {
  return (socket[EXTRAS] ??= new Extras());
}
