import type { Environment } from './environment.js';
import { Log, type Logger } from './log.js';
import './mbuf-tunables.js';
import { Scheduler } from './scheduler.js';
import { Tunables } from './sysctl.js';

/** What every layer of one stack shares. */
export class Core {
  readonly scheduler: Scheduler;
  readonly sysctl = new Tunables();
  readonly log: Log;

  constructor(
    readonly environment: Environment,
    logger?: Logger,
  ) {
    this.scheduler = new Scheduler(environment);
    this.log = new Log(this.scheduler, logger);
  }

  /** A random time from 0 up to `longestMs`, by which the hosts of a link keep out of step. */
  randomDelay(longestMs: number): number {
    return ((this.environment.random() >>> 0) / 2 ** 32) * longestMs;
  }
}
