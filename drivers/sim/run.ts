// Running real asynchronous code against a virtual clock.
import { setImmediate, setTimeout } from 'node:timers/promises';
import { codedError } from '../../stack/core/errors.js';
import type { VirtualClock } from './clock.js';
import { threadPoolIsBusy } from './thread-pool.js';
import { inRealTime } from './virtual-timers.js';

/** Node's names for requests that end by themselves, and soon. Virtual time waits for them. */
const SHORT_REQUEST = /^(FSReq|CloseReq|GetAddrInfoReq)/;
/** Code that polls with setImmediate never goes quiet, so after this many turns time moves on regardless. */
const MOST_IMMEDIATE_TURNS = 200;
/** The real event loop gets a turn at least this often. */
const MOST_EVENTS_IN_A_ROW = 20_000;

/** Real milliseconds to wait, with nothing simulated left, for work that cannot be seen, and for work that can. */
const UNSEEN_WORK_MS = 500;
const SEEN_WORK_MS = 10_000;

/** The immediates of all simulations in the process, which are no sign of an application at work. */
let ownImmediates = 0;

export async function runToCompletion<T>(
  clock: VirtualClock,
  limitMs: number,
  task: () => T | PromiseLike<T>,
  signal?: AbortSignal,
): Promise<T> {
  const limit = clock.now + limitMs;
  const resourcesBefore = lastingResources();
  const run = { settled: false };
  const result = (async () => task())();
  const onSettled = (): void => void (run.settled = true);
  result.then(onSettled, onSettled);

  for (let lead: number | null = null; ;) {
    await untilQuiet();
    if (run.settled) return result;
    signal?.throwIfAborted();
    lead = clock.now < limit && clock.pacers.some((isNeeded) => isNeeded()) ? (lead ?? clock.now - realNow()) : null;
    if (lead !== null) {
      await advanceTo(clock, Math.min(limit, realNow() + lead));
      continue;
    }
    if (advance(clock, limit)) continue;
    const woken = await realWorkEnds(
      () => run.settled || signal?.aborted === true || clock.active || clock.events.earliest <= limit,
      resourcesBefore,
    );
    if (!woken) throw neverSettles(clock, limitMs);
  }
}

/** Fires events until one reaches the application. False if there was none to fire. */
function advance(clock: VirtualClock, limit: number): boolean {
  let fired = 0;
  clock.active = false;
  while (fired < MOST_EVENTS_IN_A_ROW && clock.step(limit)) {
    fired++;
    if (clock.active as boolean) break;
  }
  return fired > 0;
}

/** As far as real time has come. If no event is due by then, it waits a moment. */
async function advanceTo(clock: VirtualClock, time: number): Promise<void> {
  if (advance(clock, time)) return;
  clock.now = Math.max(clock.now, time);
  await inRealTime(() => setTimeout(1));
}

/** Two quiet turns in a row, since TLS and HTTP/2 also queue native immediates, which cannot be seen. */
async function untilQuiet(): Promise<void> {
  for (let quiet = 0, turns = 0; quiet < 2 && turns < MOST_IMMEDIATE_TURNS;) {
    ownImmediates++;
    await setImmediate();
    ownImmediates--;
    const resources = process.getActiveResourcesInfo();
    const hasRequests = resources.some((name) => SHORT_REQUEST.test(name)) || threadPoolIsBusy();
    const hasImmediates = resources.filter((name) => name === 'Immediate').length > ownImmediates;
    quiet = hasRequests || hasImmediates ? 0 : quiet + 1;
    if (!hasRequests) turns++;
  }
}

/** The code may be waiting for something real, such as a timer or zlib. */
async function realWorkEnds(hasEnded: () => boolean, resourcesBefore: number): Promise<boolean> {
  const start = realNow();
  let patience = UNSEEN_WORK_MS;
  while (!hasEnded()) {
    // Once is enough: if the count falls again, what ended may have been a test runner's timer.
    if (lastingResources() > resourcesBefore) patience = SEEN_WORK_MS;
    if (realNow() - start > patience) return false;
    await inRealTime(() => setTimeout(1));
  }
  return true;
}

function realNow(): number {
  return inRealTime(() => performance.now());
}

/** Real timers, sockets and child processes. */
function lastingResources(): number {
  return process.getActiveResourcesInfo().filter((name) => name !== 'Immediate' && !SHORT_REQUEST.test(name)).length;
}

function neverSettles(clock: VirtualClock, limitMs: number): Error {
  const reason =
    clock.events.earliest === Infinity
      ? `at ${Math.round(clock.now)} virtual ms its code is still waiting, and no packet or timer is left to wake it`
      : `its code is still waiting after ${limitMs} virtual ms (raise timeLimitMs if it needs longer)`;
  return codedError('ERR_NEVER_SETTLES', `run() can never settle: ${reason}`);
}
