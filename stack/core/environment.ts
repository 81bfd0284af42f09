import { randomFillSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
// On the packet path, Node's globals are imported: each of them is a getter, which V8 calls at every use.
import { performance } from 'node:perf_hooks';

/** Everything that a stack needs from the world outside it. The simulator hands in a virtual one. */
export interface Environment {
  /** Milliseconds on a clock that never goes back. */
  now(): number;
  /** What to add to that clock for the time of day, in milliseconds since 1970. */
  readonly epoch: number;
  /** Text that only this machine knows, and that outlasts the process. May be empty. */
  machineSecret(): string;
  /** A random signed 32-bit integer. */
  random(): number;
  /** Calls `ring` at a time, in place of any earlier request. Infinity only cancels. */
  setAlarm(time: number, ring: () => void): void;
  /** Calls `task` without delay, but after other input and output has had its turn. */
  nextTurn(task: () => void): void;
  /** Whether the stack has a reason to keep the process alive. */
  keepAlive(needed: boolean): void;
  /** There may be work in ticks, promises or immediates, which a virtual clock must wait for. */
  noteActivity(): void;
  /** For a virtual clock: while `isNeeded`, it runs no faster than the real one, since something real is waited for. */
  keepPace?(isNeeded: () => boolean): void;
}

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

export class RealEnvironment implements Environment {
  private lastEpoch = performance.timeOrigin;
  private readonly entropy = new Int32Array(256);
  private entropyLeft = 0;
  private alarm: NodeJS.Timeout | undefined;
  private anchor: NodeJS.Timeout | undefined;

  /** Follows the wall clock when that is set, or the machine has slept. It has only whole milliseconds, so not otherwise. */
  get epoch(): number {
    const earliest = Date.now() - this.now();
    const latest = -this.now() + Date.now() + 1;
    if (this.lastEpoch < earliest - 1 || this.lastEpoch > latest + 1) this.lastEpoch = earliest;
    return this.lastEpoch;
  }

  machineSecret(): string {
    try {
      return readFileSync('/etc/machine-id', 'utf8');
    } catch {
      return '';
    }
  }

  now(): number {
    return performance.now();
  }

  random(): number {
    if (this.entropyLeft === 0) this.entropyLeft = randomFillSync(this.entropy).length;
    return this.entropy[--this.entropyLeft] ?? 0;
  }

  setAlarm(time: number, ring: () => void): void {
    clearTimeout(this.alarm);
    if (time === Infinity) return;
    // Node runs timers before it polls. After a stall, the ACK that would stop a timer may be waiting to be read.
    const delay = Math.min(Math.ceil(time - this.now()), LONGEST_TIMEOUT_MS);
    this.alarm = setTimeout(() => setImmediate(ring), Math.max(1, delay)).unref();
  }

  nextTurn(task: () => void): void {
    setImmediate(task);
  }

  keepAlive(needed: boolean): void {
    clearInterval(this.anchor);
    if (needed) this.anchor = setInterval(() => undefined, LONGEST_TIMEOUT_MS);
  }

  noteActivity(): void {
    // Real time passes whatever the application does.
  }
}
