import type { Environment } from '../../stack/core/environment.js';
import { Timer, TimerQueue } from '../../stack/core/timers.js';
import type { Random } from './random.js';

/** A turn of a virtual event loop takes this long, so that time passes even when traffic never leaves a host. */
export const TURN_MS = 0.001;

/** Virtual time: it stands still, and jumps from one event to the next. */
export class VirtualClock {
  now = 0;
  /** Whether the application may have work to do before time moves on. */
  active = false;
  /** While any of these says so, virtual time keeps to the pace of real time. */
  readonly pacers: (() => boolean)[] = [];
  readonly events = new TimerQueue(this);

  at(time: number, event: () => void): void {
    new Timer(this.events, undefined, event).startAt(time);
  }

  /** Moves to the next event and fires it. False if there is none up to `limit`. */
  step(limit: number): boolean {
    const next = this.events.earliest;
    if (next > limit || next === Infinity) return false;
    this.now = Math.max(this.now, next);
    this.events.fireNext(this.now);
    return true;
  }
}

/** What a simulated host has in place of the real world. */
export class VirtualEnvironment implements Environment {
  readonly epoch = 0;
  private alarm: Timer<undefined> | null = null;

  constructor(
    private readonly clock: VirtualClock,
    private readonly generator: Random,
  ) {}

  machineSecret(): string {
    return '';
  }

  now(): number {
    return this.clock.now;
  }

  random(): number {
    return this.generator.int32();
  }

  setAlarm(time: number, ring: () => void): void {
    this.alarm?.dispose();
    this.alarm = new Timer(this.clock.events, undefined, ring);
    this.alarm.startAt(time);
  }

  nextTurn(task: () => void): void {
    this.clock.at(this.clock.now + TURN_MS, task);
  }

  keepAlive(): void {
    // `run` does that, for as long as it lasts.
  }

  keepPace(isNeeded: () => boolean): void {
    this.clock.pacers.push(isNeeded);
  }

  noteActivity(): void {
    this.clock.active = true;
  }
}
