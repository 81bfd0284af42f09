import { invalidType } from './errors.js';
import { RateLimit } from './rate-limit.js';
import type { Scheduler } from './scheduler.js';

type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** What a stack needs of a logger. pino's fits, and so does `console`. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** pino's. */
export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

export function checkLogger(logger: Partial<Logger> | null | undefined): Logger | undefined {
  const methods = [logger?.debug, logger?.info, logger?.warn, logger?.error];
  if (logger === undefined || methods.every((method) => typeof method === 'function'))
    return logger as Logger | undefined;
  throw invalidType('logger', 'an object with debug, info, warn and error methods', logger);
}

const SECONDS_BETWEEN_REPEATS = 10;

export class Log {
  private readonly repeats = new Map<string, { limit: RateLimit; suppressed: number }>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly logger: Logger | undefined,
  ) {}

  debug(message: string, fields: Record<string, unknown>): void {
    const { logger } = this;
    if (logger !== undefined) this.scheduler.upcall(() => logger.debug(fields, message));
  }

  /** Packets can cause warnings, so each message, which must be a constant, is rate-limited. */
  warn(message: string, fields: Record<string, unknown>): void {
    const { logger } = this;
    if (logger === undefined) return;
    const repeat = this.repeats.get(message) ?? { limit: new RateLimit(), suppressed: 0 };
    this.repeats.set(message, repeat);
    if (!repeat.limit.allow(this.scheduler.now, 1 / SECONDS_BETWEEN_REPEATS)) {
      repeat.suppressed++;
      return;
    }
    const all = repeat.suppressed > 0 ? { ...fields, suppressed: repeat.suppressed } : fields;
    repeat.suppressed = 0;
    this.scheduler.upcall(() => logger.warn(all, message));
  }
}
