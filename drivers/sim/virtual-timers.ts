// `timers: 'virtual'`. No timer function is replaced. An async hook hears of every timer that Node makes, so it does not
// matter how a program came by setTimeout, and the timers inside TLS, HTTP/2 and AbortSignal are virtual too.
import { AsyncLocalStorage, createHook, executionAsyncResource } from 'node:async_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { contextInUse } from '../../stack/node/use/scope.js';
import type { VirtualClock } from './clock.js';
import { noteResource } from './thread-pool.js';
import { replaceClocks } from './virtual-date.js';
import { type NodeTimeout, VirtualTimeout } from './virtual-timeout.js';

/**
 * Timers that serve the whole process, by their callbacks: the one that drives all of undici's time-outs, and the one
 * that ends node:http's cached Date header. Left on a clock that has stopped, they would stall what comes later.
 */
const UNDICI_TICK = { name: 'onTick', ms: 499 };
const SHARED_TIMERS = [UNDICI_TICK.name, 'resetCache'];

/** The clocks whose runs are in progress. Code that none of the runs has started follows the last. */
const running: VirtualClock[] = [];
const startedBy = new AsyncLocalStorage<VirtualClock>();
const shared = new Set<VirtualTimeout>();
/** What real timers have led to. */
const foreign = new WeakSet<object>();
let isReal = false;
let restoreClocks = (): void => undefined;

const hook = createHook({
  init(_id, type, _trigger, resource: object) {
    if (isForeign()) foreign.add(resource);
    else if (type === 'Timeout') adopt(resource as NodeTimeout);
    else if (type !== 'PROMISE') noteResource(type, resource);
  },
});

export async function withVirtualTimers<T>(clock: VirtualClock, run: () => Promise<T>): Promise<T> {
  if (running.push(clock) === 1) {
    hook.enable();
    restoreClocks = replaceClocks(() => currentClock()?.now);
  }
  try {
    return await startedBy.run(clock, () => {
      takeOverUndiciTicks();
      return run();
    });
  } finally {
    running.splice(running.indexOf(clock), 1);
    if (running.length === 0) {
      hook.disable();
      startedBy.disable();
      restoreClocks();
    }
    handOnSharedTimers();
  }
}

/** Whether a run on this clock, with virtual timers, has started the calling code. */
export function isStartedBy(clock: VirtualClock): boolean {
  return startedBy.getStore() === clock;
}

/** The timers that `task` makes, and the time that it reads, are real. */
export function inRealTime<T>(task: () => T): T {
  const before = isReal;
  isReal = true;
  try {
    return task();
  } finally {
    isReal = before;
  }
}

function currentClock(): VirtualClock | undefined {
  const clock = startedBy.getStore();
  if (isReal || isForeign()) return undefined;
  return clock !== undefined && running.includes(clock) ? clock : running.at(-1);
}

/** A real timer from outside the simulation fires during a run. It may be a test runner's, whose time-outs must be real. */
function isForeign(): boolean {
  if (startedBy.getStore() !== undefined || contextInUse() !== undefined) return false;
  const resource = executionAsyncResource();
  return '_onTimeout' in resource || foreign.has(resource);
}

function adopt(timeout: NodeTimeout): void {
  const clock = currentClock();
  if (clock === undefined) return;
  const virtual = new VirtualTimeout(clock, timeout);
  if (!SHARED_TIMERS.includes(timeout._onTimeout.name)) return;
  for (const other of shared) if (!other.isPending) shared.delete(other);
  shared.add(virtual);
}

/** Each fires early. One that has more to do starts itself again, on the clock that then applies. */
function handOnSharedTimers(): void {
  const pending = [...shared].filter(({ isPending, hasRef }) => isPending && !hasRef);
  shared.clear();
  for (const virtual of pending) {
    virtual.retire();
    virtual.timeout._onTimeout();
  }
}

function takeOverUndiciTicks(): void {
  const probe = inRealTime(() => setTimeout(() => undefined, UNDICI_TICK.ms)) as NodeTimeout;
  const others: NodeTimeout[] = [];
  for (let next = probe._idleNext; next !== null && next !== probe; next = next._idleNext) others.push(next);
  clearTimeout(probe);
  for (const timeout of others) {
    // The ring's head is no timer.
    const { _onTimeout, _idleTimeout } = timeout as Partial<NodeTimeout>;
    if (_onTimeout?.name !== UNDICI_TICK.name || timeout.hasRef()) continue;
    clearTimeout(timeout);
    Object.assign(timeout, { _onTimeout, _idleTimeout });
    _onTimeout();
  }
}
