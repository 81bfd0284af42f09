import { Timer, type TimerQueue } from '../../core/timers.js';

interface Entry<Key, Value> {
  readonly value: Value;
  readonly timer: Timer<Key>;
}

/** What adverts have told us of one kind: each for its lifetime, and only so many. */
export class Lifetimes<Key, Value> {
  private readonly entries = new Map<Key, Entry<Key, Value>>();

  constructor(
    private readonly timers: TimerQueue,
    private readonly most: number,
    private readonly onLimit: () => void,
    private readonly onGone: (value: Value) => void = () => undefined,
  ) {}

  values(): Value[] {
    return [...this.entries.values()].map(({ value }) => value);
  }

  /** 0 for one that is not here. */
  remainingMs(key: Key): number {
    const entry = this.entries.get(key);
    return entry === undefined ? 0 : entry.timer.deadline - this.timers.clock.now;
  }

  /** A lifetime of 0 ends it. At the limit a new one is refused, so that a flood pushes out nothing that works. */
  renew(key: Key, lifetimeMs: number, create: () => Value): Value | undefined {
    if (lifetimeMs === 0) this.delete(key);
    else if (!this.entries.has(key)) this.add(key, create);
    const entry = this.entries.get(key);
    entry?.timer.start(lifetimeMs);
    return entry?.value;
  }

  readonly delete = (key: Key): void => {
    const entry = this.entries.get(key);
    if (entry === undefined) return;
    this.entries.delete(key);
    entry.timer.dispose();
    this.onGone(entry.value);
  };

  clear(): void {
    for (const key of this.entries.keys()) this.delete(key);
  }

  private add(key: Key, create: () => Value): void {
    if (this.entries.size >= this.most) this.onLimit();
    else this.entries.set(key, { value: create(), timer: new Timer(this.timers, key, this.delete) });
  }
}
