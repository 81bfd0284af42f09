import { write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf } from './failure.js';

const MOST_WAITING_BYTES = 1024 * 1024;
const RETRY_MS = 20;
const writeSome = promisify(write);

/**
 * Text for a descriptor whose reader may stall. Node's own streams stop the whole process for a terminal on hold or a
 * slow disk, and queue without limit for a full pipe. This waits in the thread pool, and leaves out what does not fit.
 */
export class Output {
  readonly #waiting: string[] = [];
  #waitingBytes = 0;
  #writing: Promise<void> | null = null;

  constructor(private readonly fd: number) {}

  /** All of the text, or none: false if it was left out. */
  write(text: string): boolean {
    if (this.#waitingBytes >= MOST_WAITING_BYTES) return false;
    this.#waiting.push(text);
    this.#waitingBytes += Buffer.byteLength(text);
    this.#writing ??= this.#writeWaiting();
    return true;
  }

  /** Resolves once nothing waits any more. */
  async drained(): Promise<void> {
    await this.#writing;
  }

  async #writeWaiting(): Promise<void> {
    while (this.#waiting.length > 0) {
      const bytes = Buffer.from(this.#waiting.splice(0).join(''));
      await this.#writeAll(bytes);
      this.#waitingBytes -= bytes.length;
    }
    this.#writing = null;
  }

  async #writeAll(bytes: Buffer): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      try {
        done += (await writeSome(this.fd, bytes, done)).bytesWritten;
      } catch (error) {
        // The reader has gone, or the disk is full, and there is nowhere to say so.
        if (codeOf(error) !== 'EAGAIN') return;
        await sleep(RETRY_MS);
      }
    }
  }
}

export const standardOutput = new Output(1);
export const standardError = new Output(2);
