import { AsyncResource } from 'node:async_hooks';
import type { Scheduler } from '../core/scheduler.js';
import { Timer } from '../core/timers.js';
import type { NodeSocket } from './internals.js';

/** The timer behind `socket.setTimeout`. It runs on the stack's clock, which in the simulator is virtual. */
export class IdleTimeout {
  private readonly timer: Timer<IdleTimeout>;
  private readonly scope = new AsyncResource('TapstackTimeout');
  private ms = 0;

  constructor(scheduler: Scheduler, socket: NodeSocket) {
    this.timer = new Timer<IdleTimeout>(scheduler.timers, this, () => {
      // Data that came in the same turn has restarted the timer by now.
      scheduler.upcall(() => {
        if (this.ms > 0 && !this.timer.running) this.scope.runInAsyncScope(() => socket._onTimeout());
      });
    });
  }

  set(ms: number): void {
    this.ms = ms;
    if (ms > 0) this.timer.start(ms);
    else this.timer.stop();
  }

  onActivity(): void {
    if (this.ms > 0) this.timer.start(this.ms);
  }

  dispose(): void {
    this.ms = 0;
    this.timer.dispose();
  }
}
