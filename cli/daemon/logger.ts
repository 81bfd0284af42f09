import { isatty } from 'node:tty';
import { pino } from 'pino';
import type { Logger } from '../../index.js';
import { RateLimit } from '../../stack/core/rate-limit.js';
import { standardError } from '../output.js';

/** JSON lines on standard error, or readable ones on a terminal. A reader that stalls loses lines, and is told. */
export async function createLogger(level: string): Promise<Logger> {
  const format = isatty(2) ? await readableLines() : (line: string) => line;
  let lost = 0;
  const write = (line: string): void => {
    if (!standardError.write(format(line)) && lost++ === 0) void standardError.drained().then(reportLoss);
  };
  const reportLoss = (): void => {
    const lines = lost;
    lost = 0;
    logger.warn({ lines }, 'the log was not read for a while: lines were left out');
  };
  const logger: Logger = pino({ level }, { write });
  // Node would write its own warnings straight to the terminal.
  process.removeAllListeners('warning').on('warning', ({ name, message }) => logger.warn({ name }, message));
  return logger;
}

async function readableLines(): Promise<(line: string) => string> {
  const { default: pretty } = await import('pino-pretty');
  return pretty.prettyFactory({ ignore: 'pid,hostname', singleLine: true });
}

const SECONDS_BETWEEN_REPEATS = 10;

export type Warning = (fields: Record<string, unknown>) => void;

/** For a warning that traffic can cause, and so could flood the log with. */
export function limitedWarning(logger: Logger, message: string): Warning {
  const limit = new RateLimit();
  let suppressed = 0;
  return (fields) => {
    if (limit.allow(performance.now(), 1 / SECONDS_BETWEEN_REPEATS)) {
      logger.warn(suppressed > 0 ? { ...fields, suppressed } : fields, message);
      suppressed = 0;
    } else {
      suppressed++;
    }
  };
}
