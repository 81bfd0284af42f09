// How connections with much to send share the processor.
import type { Scheduler } from '../../core/scheduler.js';
import { Task } from '../../core/tasks.js';

/** After this many packets, input has a turn: else their ACKs would overflow the device's queue. */
export const PACKETS_PER_TURN = 64;
/** What a connection may send while others wait. A TSO burst counts as one. */
const SHARE = 4;
/** Bulk data counts as coming in for this long after its last packet: its sender may be waiting for a processor. */
const INFLOW_MS = 10;

/** Once a turn's packets are spent, connections wait here, and are served round robin. */
export class Rota<T> {
  private readonly waiting = new Set<T>();
  private readonly afterInput: Task<Task<Rota<T>>>;
  private inputTurn = -1;
  private pauseAt = 0;
  private arrivals = 0;
  private lastArrivalAt = -Infinity;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly counters: { readonly segmentsSent: number },
    private readonly output: (connection: T, packets: number) => void,
  ) {
    const serve = new Task<Rota<T>>(scheduler.output, this, (rota) => rota.serve());
    this.afterInput = new Task(scheduler.input, serve, (task) => task.schedule());
  }

  /** The packets that a connection may send without queueing for them. */
  get allowance(): number {
    return this.waiting.size > 0 ? 0 : this.packetsLeft;
  }

  join(connection: T): void {
    this.waiting.add(connection);
    this.afterInput.schedule();
  }

  /** A packet of bulk data has come in, on any connection. */
  noteArrival(): void {
    this.arrivals++;
    this.lastArrivalAt = this.scheduler.now;
  }

  private get packetsLeft(): number {
    if (this.inputTurn !== this.scheduler.inputTurns) {
      this.inputTurn = this.scheduler.inputTurns;
      this.pauseAt = this.counters.segmentsSent + this.beginTurn();
    }
    return this.pauseAt - this.counters.segmentsSent;
  }

  /** A peer sends only a window for each of our turns. So while bulk data comes in, a turn sends as much as it took. */
  private beginTurn(): number {
    const { arrivals } = this;
    this.arrivals = 0;
    if (this.scheduler.now - this.lastArrivalAt >= INFLOW_MS) return PACKETS_PER_TURN;
    return Math.min(Math.max(arrivals, SHARE), PACKETS_PER_TURN);
  }

  /** One that joins again goes to the end of the set, where this same loop finds it. */
  private serve(): void {
    this.inputTurn = -1;
    for (const connection of this.waiting) {
      const { packetsLeft } = this;
      if (packetsLeft <= 0) break;
      this.waiting.delete(connection);
      this.output(connection, this.waiting.size > 0 ? SHARE : packetsLeft);
    }
    if (this.waiting.size > 0) this.afterInput.schedule();
  }
}
