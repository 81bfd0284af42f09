import type { Socket } from 'tapstack';
import { m_adj, m_copydata, m_free, m_freem, type Mbuf } from 'tapstack/mbuf';
import { HEADER_BYTES, LONGEST_SEGMENT, paddingFor, Pdu, protocolError } from './pdu.js';

/** Gives the memory that a PDU's data is meant for, from its header. */
export type Placement = (pdu: Pdu) => Buffer | undefined;

/** Cuts what a socket receives into PDUs. Each byte is copied once: from the mbuf that it arrived in to its place. */
export class PduReader {
  /** They are ours to free. */
  readonly #chains: Mbuf[] = [];
  #hasEnded = false;
  #wake: (() => void) | undefined;

  constructor(private readonly socket: Socket) {
    socket.readMbufs((chain) => {
      if (this.#chains.push(chain) > 1) socket.pause();
      this.#wake?.();
    });
    socket.on('end', () => this.#onEnd());
    socket.on('close', () => {
      for (const chain of this.#chains.splice(0)) m_freem(chain);
      this.#onEnd();
    });
  }

  async next(place?: Placement): Promise<Pdu> {
    const pdu = new Pdu(await this.#fill(Buffer.alloc(HEADER_BYTES)));
    const length = pdu.get('dataLength');
    // Checked before waiting for the data, which a server of another protocol would never send.
    if (pdu.get('extraHeaderWords') > 0) throw protocolError('what it sent is not an iSCSI header');
    if (length > LONGEST_SEGMENT) throw protocolError(`a PDU has ${length} bytes of data, more than was agreed`);
    pdu.data = await this.#fill(place?.(pdu) ?? Buffer.alloc(length));
    await this.#fill(Buffer.alloc(paddingFor(length)));
    return pdu;
  }

  async #fill(target: Buffer): Promise<Buffer> {
    for (let done = 0; done < target.length;) {
      const m = this.#chains[0];
      if (m === undefined) await this.#arrival();
      else done += this.#take(m, target, done);
    }
    return target;
  }

  /** From the first mbuf of the first chain. */
  #take(m: Mbuf, target: Buffer, offset: number): number {
    const count = Math.min(m.m_len, target.length - offset);
    m_copydata(m, 0, count, target, offset);
    m_adj(m, count);
    const rest = m.m_len > 0 ? m : m_free(m);
    if (rest === null) this.#chains.shift();
    else this.#chains[0] = rest;
    return count;
  }

  #arrival(): Promise<void> {
    if (this.#hasEnded) throw new Error('connection lost: the target closed it');
    this.socket.resume();
    return new Promise((resolve) => (this.#wake = resolve));
  }

  #onEnd(): void {
    this.#hasEnded = true;
    this.#wake?.();
  }
}
