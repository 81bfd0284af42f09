import { closeSync, constants, openSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCodeOf } from '../../drivers/host/host.js';
import { Output } from '../../drivers/host/output.js';
import { codedError } from '../../stack/core/errors.js';
import type { Logger } from '../../stack/core/log.js';

const { O_APPEND, O_CREAT, O_NONBLOCK, O_RDWR, O_TRUNC, O_WRONLY } = constants;
const MOST_WAITING_BYTES = 16 * 1024 * 1024;
const LAST_WRITES_MS = 2000;
/** These may be sockets, which cannot be opened again by their names. */
const INHERITED: Partial<Record<string, number>> = { '-': 1, '/dev/stdout': 1, '/dev/stderr': 2 };

/** A file that the user has named. It is opened at once, so that a wrong path stops the gateway from starting. */
export class OutputFile {
  private readonly fd: number;
  private readonly output: Output;

  constructor(
    private readonly path: string,
    what: string,
    mode: 'append' | 'replace',
    logger: Logger | undefined,
  ) {
    try {
      // fifo(7): opened for both, it neither waits for a reader nor breaks when one goes.
      const access = statSync(path, { throwIfNoEntry: false })?.isFIFO() ? O_RDWR | O_NONBLOCK : O_WRONLY;
      this.fd = INHERITED[path] ?? openSync(path, access | O_CREAT | (mode === 'append' ? O_APPEND : O_TRUNC), 0o600);
    } catch (error) {
      throw codedError(errorCodeOf(error), `cannot write the ${what} ${path} (${errorCodeOf(error)})`);
    }
    let hasFailed = false;
    this.output = new Output(this.fd, MOST_WAITING_BYTES, (code) => {
      if (!hasFailed) logger?.warn({ file: path, error: code }, `cannot write the ${what}`);
      hasFailed = true;
    });
  }

  /** All, or nothing: false if it was left out. */
  write(data: string | Buffer): boolean {
    return this.output.write(data);
  }

  async close(): Promise<void> {
    const closed = this.output.drained().then(() => INHERITED[this.path] ?? closeSync(this.fd));
    await Promise.race([closed, sleep(LAST_WRITES_MS, undefined, { ref: false })]);
  }
}
