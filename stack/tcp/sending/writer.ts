// How much the application may write, and when one that had to wait is woken.
import { Timer, type TimerQueue } from '../../core/timers.js';
import { storageLimit } from '../receiving/receive-window.js';
import type { Tcb } from '../tcb.js';

const MEMORY_RETRY_MS = 20;

export function sendSpace({ sendBuffer, sizes }: Tcb): number {
  return sendBuffer.storage < storageLimit(sizes.send) ? Math.max(0, sizes.send - sendBuffer.length) : 0;
}

/** Waits for a good share of the buffer, so that the writer is not woken for every ACK. */
export function wakeWriter(tcb: Tcb): void {
  tcb.sizes.onAck(tcb);
  if (sendSpace(tcb) >= tcb.sizes.send >> 3 || tcb.unsent === 0) tcb.wakeup?.schedule();
}

/** Writers that found no mbuf. The pools are shared with other stacks, so no event of ours tells when there is one. */
export class StarvedWriters {
  private readonly waiting = new Set<Tcb>();
  private readonly timer: Timer<StarvedWriters>;

  constructor(timers: TimerQueue) {
    this.timer = new Timer<StarvedWriters>(timers, this, (writers) => writers.wake());
  }

  get size(): number {
    return this.waiting.size;
  }

  add(tcb: Tcb): void {
    tcb.tcp.counters.writesDeferred++;
    this.waiting.add(tcb);
    if (!this.timer.running) this.timer.start(MEMORY_RETRY_MS);
  }

  delete(tcb: Tcb): void {
    this.waiting.delete(tcb);
  }

  private wake(): void {
    for (const tcb of this.waiting) tcb.wakeup?.schedule();
    this.waiting.clear();
  }
}
