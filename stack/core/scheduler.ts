import process from 'node:process';
import type { Environment } from './environment.js';
import { Task, TaskQueue } from './tasks.js';
import { TimerQueue } from './timers.js';
import { Train } from './train.js';

const RESOLVED = Promise.resolve();

/**
 * Runs a stack in turns: input, timers, the application, output.
 *
 * Protocol code never calls the application; it schedules a task on `upcalls`. So a handler may do anything, or throw,
 * and never meets a connection in the middle of a change. Output comes last, so that one segment answers a whole batch
 * of input and carries the application's reply.
 */
export class Scheduler {
  readonly input = new TaskQueue(() => this.requestInputTurn());
  readonly upcalls = new TaskQueue(() => this.requestTurn());
  readonly output = new TaskQueue(() => this.requestTurn());
  readonly timers = new TimerQueue(this, () => this.updateAlarm());
  readonly train = new Train(this);
  /** While a busy device is polled, so is this other source of work. It says if it had any. */
  alsoPoll: (() => boolean) | null = null;

  /** A driver is being called from the middle of some protocol's output, where no turn may start. */
  inDriver = false;
  /** How many turns have had an input phase. */
  inputTurns = 0;

  private running = false;
  private inProtocols = false;
  private timeIsFrozen = false;
  private time = -Infinity;
  private alarmTime = Infinity;
  private turnRequested = false;
  private inputTurnRequested = false;
  private onIdle: (() => void) | null = null;
  private holds = 0;

  constructor(private readonly environment: Environment) {}

  /** Milliseconds. The clock is read once for all the protocol work between two calls of the application. */
  get now(): number {
    if (!this.timeIsFrozen) this.time = this.environment.now();
    this.timeIsFrozen = this.inProtocols;
    return this.time;
  }

  /** Calls the application, outside protocol code. */
  readonly upcall = (callback: () => void): void => {
    new Task(this.upcalls, undefined, callback).schedule();
  };

  /** Settles once the application has been told all that there is to tell. */
  async idle(): Promise<void> {
    do await new Promise<void>(this.upcall);
    while (this.upcalls.pending);
  }

  /** Calls back once the stack and the application's ticks and promises have nothing left to do. The last call wins. */
  whenIdle(callback: () => void): void {
    this.onIdle = callback;
    this.requestTurn();
  }

  /** Keeps the process alive until the matching `release`. */
  hold(): void {
    if (this.holds++ === 0) this.environment.keepAlive(true);
  }

  release(): void {
    if (--this.holds === 0) this.environment.keepAlive(false);
  }

  /** Calls `receive`, which queues input, and then takes a turn at once. */
  runBatch(receive: () => void): void {
    if (this.running || this.inDriver) receive();
    else this.runTurn('input', receive);
  }

  stopTimers(): void {
    this.timers.clear();
    this.alarmTime = Infinity;
    this.environment.setAlarm(Infinity, this.onAlarm);
  }

  private runTurn(cause: 'application' | 'input' | 'alarm', receive?: () => void): void {
    this.running = true;
    try {
      receive?.();
      this.inProtocols = true;
      if (cause !== 'application') this.runInput();
      if (cause === 'alarm') while (this.timers.fireNext(this.now));
      this.train.boarding = true;
      if (this.upcalls.pending) this.runApplication();
      this.output.drain();
      this.train.finishTurn(this.upcalls.pending);
    } finally {
      this.running = this.inProtocols = this.timeIsFrozen = false;
      if (this.input.pending) this.requestInputTurn();
      if (this.hasWork || this.onIdle !== null) this.requestTurn();
      this.updateAlarm();
    }
  }

  private get hasWork(): boolean {
    return this.upcalls.pending || this.output.pending;
  }

  private runInput(): void {
    this.inputTurns++;
    this.input.drain();
  }

  private runApplication(): void {
    this.inProtocols = this.timeIsFrozen = false;
    this.environment.noteActivity();
    this.upcalls.drain();
    this.inProtocols = true;
  }

  /** Comes after every pending tick and promise, as the next event of a kernel socket would. */
  private requestTurn(): void {
    if (this.running || this.turnRequested) return;
    this.turnRequested = true;
    this.environment.noteActivity();
    void RESOLVED.then(this.afterTicks);
  }

  /** Input waits for the event loop, or two ends of a loopback connection would starve everything else. */
  private requestInputTurn(): void {
    if (this.running || this.inputTurnRequested) return;
    this.inputTurnRequested = true;
    this.environment.nextTurn(this.onInputTurn);
  }

  private updateAlarm(): void {
    if (this.running || this.timers.earliest >= this.alarmTime) return;
    this.alarmTime = this.timers.earliest;
    this.environment.setAlarm(this.alarmTime, this.onAlarm);
  }

  private readonly afterTicks = (): void => process.nextTick(this.onRequestedTurn);

  private readonly onRequestedTurn = (): void => {
    this.turnRequested = false;
    const { onIdle } = this;
    if (this.hasWork || onIdle === null) {
      this.runTurn('application');
    } else {
      this.onIdle = null;
      onIdle();
    }
  };

  private readonly onInputTurn = (): void => {
    this.inputTurnRequested = false;
    this.runTurn('input');
  };

  private readonly onAlarm = (): void => {
    this.alarmTime = Infinity;
    this.runTurn('alarm');
  };
}
