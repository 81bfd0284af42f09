import type { Core } from '../core/core.js';
import { integerTunable } from '../core/sysctl.js';

const WINDOW = integerTunable('net.link.busy_poll', {
  default: 100,
  min: 0,
  max: 10_000,
  description: 'Microseconds for which a busy device is asked for its next frame before the process sleeps; 0 is off',
});

/** The rest of the event loop gets a turn at least this often. */
const LONGEST_RUN_MS = 1;
const MOST_SKIPS = 255;
/** After a batch of this size it is better to sleep, and let the next one grow large too. */
const BULK_BYTES = 16 * 1024;

/**
 * Going to sleep and being woken costs more than answering a packet. So while frames follow each other closely, the
 * device is asked for the next one at once. Each time that is in vain it is tried half as often, so that sparse traffic
 * costs next to nothing more, and none costs nothing.
 */
export class BusyPoll {
  private penalty = 0;
  private skips = 0;
  private runEndsAt = -Infinity;
  private trafficBefore = 0;
  private found = false;
  /** Another process took the processor while we asked. A sleeper would have been woken ahead of it. */
  private lostProcessor = false;
  private receive: () => boolean = () => false;

  /** `traffic` counts the interface's bytes, in and out. */
  constructor(
    private readonly core: Core,
    private readonly traffic: () => number,
  ) {}

  /** The device has become readable. `receive` says whether it had any frames. */
  readonly start = (receive: () => boolean): void => {
    const { scheduler, sysctl } = this.core;
    this.trafficBefore = this.traffic();
    scheduler.runBatch(receive);
    if (this.skips > 0) {
      this.skips--;
    } else if (sysctl.read(WINDOW) > 0) {
      this.receive = receive;
      this.runEndsAt = scheduler.now + LONGEST_RUN_MS;
      scheduler.whenIdle(this.again);
    }
  };

  private readonly again = (): void => {
    const { scheduler } = this.core;
    const traffic = this.traffic();
    if (traffic - this.trafficBefore >= BULK_BYTES) return;
    this.trafficBefore = traffic;
    scheduler.runBatch(this.awaitFrames);
    this.skips = this.penalty = this.found ? 0 : Math.min(2 * this.penalty + 1, MOST_SKIPS);
    if (this.lostProcessor) this.skips = MOST_SKIPS;
    else if (this.found && scheduler.now < this.runEndsAt) scheduler.whenIdle(this.again);
  };

  private readonly awaitFrames = (): void => {
    const { scheduler, sysctl } = this.core;
    const deadline = scheduler.now + sysctl.read(WINDOW) / 1000;
    do this.found = scheduler.alsoPoll?.() === true || this.receive();
    while (!this.found && scheduler.now < deadline);
    this.lostProcessor = scheduler.now - deadline > LONGEST_RUN_MS;
  };
}
