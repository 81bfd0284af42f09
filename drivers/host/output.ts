import { write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { errorCodeOf } from './host.js';

const MOST_WAITING_BYTES = 1024 * 1024;
const RETRY_MS = 20;
const writeSome = promisify(write);

/**
 * Data for a descriptor whose reader may stall. Node's own streams stop the whole process for a terminal on hold or a
 * slow disk, and queue without limit for a full pipe. This waits in the thread pool, and leaves out what does not fit.
 */
export class Output {
  readonly #waiting: Buffer[] = [];
  #waitingBytes = 0;
  #writing: Promise<void> | null = null;

  constructor(
    private readonly fd: number,
    private readonly mostWaitingBytes = MOST_WAITING_BYTES,
    private readonly onError?: (code: string) => void,
  ) {}

  /** All of it, or none: false if it was left out. */
  write(data: string | Buffer): boolean {
    if (this.#waitingBytes >= this.mostWaitingBytes) return false;
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    this.#waiting.push(bytes);
    this.#waitingBytes += bytes.length;
    this.#writing ??= this.#writeWaiting();
    return true;
  }

  /** Resolves once nothing waits any more. */
  async drained(): Promise<void> {
    await this.#writing;
  }

  async #writeWaiting(): Promise<void> {
    while (this.#waiting.length > 0) {
      const bytes = Buffer.concat(this.#waiting.splice(0));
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
        // The reader has gone, or the disk is full.
        if (errorCodeOf(error) !== 'EAGAIN') return this.onError?.(errorCodeOf(error));
        await sleep(RETRY_MS);
      }
    }
  }
}
