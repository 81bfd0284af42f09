import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { VirtualClock, VirtualEnvironment } from '../../../drivers/sim/clock.js';
import { Random } from '../../../drivers/sim/random.js';
import { Core } from '../../../stack/core/core.js';
import { BusyPoll } from '../../../stack/net/busy-poll.js';

/** A device that takes 1/64 ms to ask, so that the default window of 100 µs has room for 7 questions. */
function polled(microseconds = 100) {
  const clock = new VirtualClock();
  const core = new Core(new VirtualEnvironment(clock, new Random(1)));
  core.sysctl.set('net.link.busy_poll', microseconds);
  let traffic = 0;
  const poll = new BusyPoll(core, () => traffic);
  /** Wakes it with batches of these sizes ready, one after another. Gives how often the device was asked. */
  async function wake(batches: number[], onBatch = () => {}, onAsked?: (asked: number) => void) {
    let asked = 0;
    poll.start(() => {
      clock.now += 1 / 64;
      const bytes = batches[asked++] ?? 0;
      onAsked?.(asked);
      traffic += bytes;
      if (bytes > 0) core.scheduler.upcall(onBatch);
      return bytes > 0;
    });
    await setImmediate();
    return asked;
  }
  return { wake, clock };
}

test('asks again while frames follow each other, and then for one window', async () => {
  expect(await polled().wake([100, 0, 0, 100])).toBe(4 + 7);
});

test('can be turned off', async () => {
  expect(await polled(0).wake([100, 100])).toBe(1);
});

test('sleeps after a large batch', async () => {
  expect(await polled().wake([100, 65_536, 100])).toBe(2);
});

test('lets the event loop turn every millisecond', async () => {
  expect(await polled().wake(Array(1000).fill(100))).toBe(1 + 64);
});

test('tries half as often each time that it finds nothing, and recovers at once', async () => {
  const { wake } = polled();
  const tried = [];
  for (let wakeup = 0; wakeup < 30; wakeup++) if ((await wake([100])) > 1) tried.push(wakeup);
  expect(tried).toEqual([0, 2, 6, 14]);
  await wake([100, 100]);
  expect([await wake([100]), await wake([100])]).toEqual([1, 8]);
});

test('rests for long once another process has taken the processor from it, even if a frame came meanwhile', async () => {
  const { wake, clock } = polled();
  expect(await wake([100, 100, 100], undefined, (asked) => asked === 2 && (clock.now += 3))).toBe(2);
  for (let wakeup = 0; wakeup < 255; wakeup++) expect(await wake([100, 100])).toBe(1);
  expect(await wake([100, 100])).toBe(2 + 7);
});

test("does not take the application's own work for a lost processor", async () => {
  const { wake, clock } = polled();
  let batches = 0;
  await wake([100, 100], () => ++batches === 2 && (clock.now += 3));
  expect(await wake([100, 100])).toBe(2 + 7);
});

test("waits for the application's promises before it asks again", async () => {
  const events = [];
  await polled().wake([100, 100], async () => {
    events.push('batch');
    for (let step = 0; step < 10; step++) await null;
    events.push('done');
  });
  expect(events).toEqual(['batch', 'done', 'batch', 'done']);
});
