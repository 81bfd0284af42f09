import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import type { Socket, Stack } from 'tapstack';
import { m_copyback, m_length, M_PREPEND, M_WAITOK, type Mbuf } from 'tapstack/mbuf';
import { Flag, HEADER_BYTES, NO_TAG, Opcode, paddingFor, type Pdu } from './pdu.js';
import { PduReader, type Placement } from './reader.js';

const LONGEST_SILENCE_SECONDS = 30;
/** Far more than all commands in flight. Only a target that pings and never reads gets us there. */
const MOST_QUEUED_BYTES = 8 * 1024 * 1024;

export interface ConnectionOptions {
  host: string;
  port: number;
  /** Fails the connection with the signal's reason. */
  signal?: AbortSignal;
  /** The clock of all time-outs and retries. On a simulated network, pass its `sleep`. */
  sleep?: (ms: number) => Promise<void>;
}

/** A TCP connection that carries PDUs, with their sequence numbers (RFC 7143 §4.2.2). */
export class Connection {
  /** Why the connection is gone. The first reason counts. */
  failure: Error | null = null;
  onSecond: ((silentSeconds: number) => void) | null = null;
  readonly sleep: (ms: number) => Promise<void>;
  readonly #socket: Socket;
  readonly #reader: PduReader;
  #silentSeconds = 0;
  #cmdSN = 1;
  #maxCmdSN = 0;
  #expStatSN = 0;

  private constructor(stack: Stack, { host, port, signal, sleep }: ConnectionOptions) {
    this.sleep = sleep ?? ((ms) => setTimeout(ms, undefined, { ref: false }));
    // Half-open, so that after the target's FIN the socket is still ours to reset.
    this.#socket = stack.net.connect({ host, port, noDelay: true, allowHalfOpen: true });
    this.#reader = new PduReader(this.#socket);
    this.#socket.on('error', (cause) => {
      const portal = `${host.includes(':') ? `[${host}]` : host}:${port}`;
      const what = this.#socket.remotePort === undefined ? `cannot connect to ${portal}` : 'connection lost';
      this.fail(new Error(`${what}: ${cause.message}`, { cause }));
    });
    signal?.addEventListener('abort', () => this.fail(signal.reason as Error));
    void this.#watchForSilence();
  }

  static async open(stack: Stack, options: ConnectionOptions): Promise<Connection> {
    options.signal?.throwIfAborted();
    const connection = new Connection(stack, options);
    await once(connection.#socket, 'connect').catch((error: unknown) => {
      throw connection.fail(error as Error);
    });
    return connection;
  }

  /** Whether the target has room for another command. */
  get windowIsOpen(): boolean {
    return distance(this.#cmdSN, this.#maxCmdSN) >= 0;
  }

  /** Sends a PDU whose data, if any, is small enough to be copied. */
  send(pdu: Pdu): void {
    this.#stamp(pdu, pdu.data.length);
    this.#socket.write(Buffer.concat([pdu.header, pdu.data, Buffer.alloc(paddingFor(pdu.data.length))]));
    if (this.#socket.writableLength > MOST_QUEUED_BYTES) this.fail(new Error('the target has stopped reading'));
  }

  /** Sends a PDU with `data`, which the socket takes over without a copy. */
  sendWithData(pdu: Pdu, data: Mbuf): void {
    const length = m_length(data);
    this.#stamp(pdu, length);
    const chain = M_PREPEND(data, HEADER_BYTES, M_WAITOK);
    m_copyback(chain, 0, HEADER_BYTES, pdu.header);
    this.#socket.writeMbuf(chain);
    if (paddingFor(length) > 0) this.#socket.write(Buffer.alloc(paddingFor(length)));
  }

  async receive(place?: Placement): Promise<Pdu> {
    const pdu = await this.#reader.next(place).catch((error: unknown) => {
      throw this.fail(error as Error);
    });
    if (this.failure !== null) throw this.failure;
    this.#silentSeconds = 0;
    if (usesStatSN(pdu)) this.#expStatSN = (pdu.get('statSN') + 1) >>> 0;
    this.#updateWindow(pdu.get('expCmdSN'), pdu.get('maxCmdSN'));
    return pdu;
  }

  /** Resets the connection, which gives every lent buffer back at once. Returns the reason that counts. */
  fail(error: Error): Error {
    this.failure ??= error;
    if (this.#socket.connecting) this.#socket.destroy(error);
    else if (!this.#socket.destroyed) this.#socket.resetAndDestroy();
    return this.failure;
  }

  close(reason: string): void {
    this.failure ??= new Error(reason);
    this.#socket.destroy();
  }

  #stamp(pdu: Pdu, dataLength: number): void {
    pdu.set({ dataLength, expStatSN: this.#expStatSN });
    if (pdu.opcode !== Opcode.dataOut) pdu.set({ cmdSN: this.#cmdSN });
    // All our other requests are immediate.
    if (pdu.opcode === Opcode.command) this.#cmdSN = (this.#cmdSN + 1) >>> 0;
  }

  /** §4.2.2.1: the window never shrinks, and one that ends before it starts is ignored. */
  #updateWindow(expCmdSN: number, maxCmdSN: number): void {
    if (distance(expCmdSN, maxCmdSN) >= -1 && distance(this.#maxCmdSN, maxCmdSN) > 0) this.#maxCmdSN = maxCmdSN;
  }

  async #watchForSilence(): Promise<void> {
    for (;;) {
      await this.sleep(1000);
      if (this.failure !== null) return;
      if (++this.#silentSeconds < LONGEST_SILENCE_SECONDS) this.onSecond?.(this.#silentSeconds);
      else this.fail(new Error(`no answer from the target for ${LONGEST_SILENCE_SECONDS} s`));
    }
  }
}

/** Serial number arithmetic (RFC 1982). */
function distance(from: number, to: number): number {
  return (to - from) | 0;
}

/** R2Ts and the target's own pings only show the next StatSN, and plain Data-In has none. */
function usesStatSN(pdu: Pdu): boolean {
  if (pdu.opcode === Opcode.dataIn) return pdu.has(Flag.hasStatus);
  if (pdu.opcode === Opcode.nopIn) return pdu.get('taskTag') !== NO_TAG;
  return pdu.opcode !== Opcode.readyToTransfer;
}
