import { setImmediate } from 'node:timers/promises';
import { createContext, runInContext } from 'node:vm';
import { configureMbufs } from '../../mbuf/internal.js';
import { ClientEpisode } from './client-episode.js';
import { Episode } from './episode.js';
import { GatewayEpisode } from './gateway-episode.js';
import type { Reach } from './target.js';

const FRAMES_PER_EPISODE = 1000;
/** By the last digit of the seed. */
const RARER_EPISODES = { 0: ClientEpisode, 9: GatewayEpisode };
/** An episode takes a small part of a second, so one that takes this long is in a loop. */
const HANG_MS = 30_000;

type Tally = Map<Reach, number>;

/**
 * Feeds `frames` frames to one stack after another; the first has `seed`, and each next one the next number. Rejects at
 * the first exception, hang, leak or broken invariant, with the seed that repeats it.
 */
export async function fuzz(frames: number, seed: number, onProgress?: (done: number) => void): Promise<Tally> {
  const tally: Tally = new Map();
  const count = (reach: Reach): void => void tally.set(reach, (tally.get(reach) ?? 0) + 1);
  configureMbufs({ checking: true });
  for (let done = 0, next = seed; done < frames; next++) {
    const length = Math.min(FRAMES_PER_EPISODE, frames - done);
    const Kind = next % 10 in RARER_EPISODES ? RARER_EPISODES[(next % 10) as 0 | 9] : Episode;
    const [cause] = await errorsOf(() => new Kind(next, length, count).run());
    if (cause !== undefined) {
      throw new Error(`a fault; repeat it with: npm run fuzz -- --frames ${length} --seed ${next}`, { cause });
    }
    done += length;
    onProgress?.(done);
  }
  return tally;
}

const watchdog = createContext();

/** What a stack's tasks throw surfaces as uncaught exceptions, so those are collected too, and come first. */
async function errorsOf(task: () => unknown): Promise<unknown[]> {
  const uncaught: unknown[] = [];
  const thrown: unknown[] = [];
  process.setUncaughtExceptionCaptureCallback((error) => uncaught.push(error));
  try {
    await runInContext('task()', Object.assign(watchdog, { task }), { timeout: HANG_MS });
  } catch (error) {
    thrown.push(error);
  }
  await setImmediate();
  process.setUncaughtExceptionCaptureCallback(null);
  return [...uncaught, ...thrown];
}
