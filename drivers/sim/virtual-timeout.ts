// One of Node's timers, moved to a virtual clock. It stays Node's own object, so that clearTimeout, abort signals and
// the promises of node:timers work on it as ever.
import { AsyncResource } from 'node:async_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { Timer } from '../../stack/core/timers.js';
import type { VirtualClock } from './clock.js';

/** What Node's types leave out of a Timeout. */
export interface NodeTimeout extends NodeJS.Timeout {
  _idleTimeout: number;
  /** Null until it is first started. */
  _idleStart: number | null;
  /** Its neighbour in the ring of the timers that have the same delay. */
  _idleNext: NodeTimeout | null;
  _onTimeout: (...args: unknown[]) => void;
  _timerArgs: unknown[] | undefined;
  _repeat: number | null;
  _destroyed: boolean;
}

/** The real delay of a timer that is virtual: 24 days, the longest there is. */
const PARKED = 2 ** 31 - 1;

const sample = setTimeout(() => undefined, 1);
const real = Object.getPrototypeOf(sample) as NodeJS.Timeout;
clearTimeout(sample);

const virtualOf = new WeakMap<object, VirtualTimeout>();

/** A virtual timer cannot keep the process alive, since its clock stands still between runs. It only says that it does. */
const parked = Object.assign(Object.create(real) as object, {
  refresh(this: NodeTimeout) {
    return virtualOf.get(this)?.restart() ? this : real.refresh.call(this);
  },
  ref(this: NodeTimeout) {
    return virtualOf.get(this)?.setRef(true) ?? this;
  },
  unref(this: NodeTimeout) {
    return virtualOf.get(this)?.setRef(false) ?? this;
  },
  hasRef(this: NodeTimeout) {
    return virtualOf.get(this)?.hasRef;
  },
});

export class VirtualTimeout {
  hasRef: boolean;
  private readonly delay: number;
  private readonly event: Timer<VirtualTimeout>;
  private readonly scope = new AsyncResource('VirtualTimeout');

  /** Call from the async hook that tells of a timer that is being made, or started again after its end. */
  constructor(
    private readonly clock: VirtualClock,
    readonly timeout: NodeTimeout,
  ) {
    this.hasRef = timeout.hasRef();
    this.delay = Math.trunc(timeout._idleTimeout);
    this.event = new Timer<VirtualTimeout>(clock.events, this, (self) => self.fire());
    this.event.start(this.delay);
    virtualOf.get(timeout)?.event.dispose();
    virtualOf.set(timeout, this);
    Object.setPrototypeOf(timeout, parked);
    timeout._idleTimeout = PARKED;
    // One that starts again is in a real list already, and Node is in the middle of counting its reference.
    if (timeout._idleStart === null) real.unref.call(timeout);
    else process.nextTick(() => this.isPending && real.refresh.call(real.unref.call(timeout)));
  }

  get isPending(): boolean {
    return !this.timeout._destroyed && this.timeout._idleTimeout === PARKED && virtualOf.get(this.timeout) === this;
  }

  restart(): boolean {
    if (this.isPending) this.event.start(this.delay);
    return this.isPending;
  }

  setRef(wanted: boolean): NodeTimeout {
    this.hasRef = wanted;
    return this.timeout;
  }

  /** Ends it as Node ends a timer that has fired: refresh() can start it again, on whichever clock then applies. */
  retire(): void {
    const { timeout } = this;
    const { _onTimeout, _timerArgs } = timeout;
    this.event.dispose();
    clearTimeout(timeout);
    Object.assign(Object.setPrototypeOf(timeout, real) as object, { _onTimeout, _timerArgs, _idleTimeout: this.delay });
    if (this.hasRef) timeout.ref();
  }

  private fire(): void {
    const { timeout, event } = this;
    if (!this.isPending) return;
    this.clock.active = true;
    if (timeout._repeat !== null) event.start(this.delay);
    try {
      this.scope.runInAsyncScope(timeout._onTimeout, timeout, ...(timeout._timerArgs ?? []));
    } catch (error) {
      process.nextTick(rethrow, error);
    }
    if (!event.running && (this.isPending as boolean)) this.retire();
  }
}

function rethrow(error: unknown): never {
  throw error;
}
