import { pbkdf2 } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as importedSetTimeout } from 'node:timers';
import { setInterval as every, setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { Network } from '../../../drivers/sim/index.js';
import { catchUncaught } from '../../stack/node/hosts.js';

const HOUR = 3_600_000;
const { setTimeout: savedSetTimeout } = globalThis;

function virtual(options = {}) {
  const network = new Network({ timers: 'virtual', ...options });
  onTestFinished(() => network.close());
  return network;
}

test.each([
  ['setTimeout', () => new Promise((resolve) => setTimeout(resolve, HOUR))],
  ['an imported setTimeout', () => new Promise((resolve) => importedSetTimeout(resolve, HOUR))],
  ['a setTimeout that was saved before', () => new Promise((resolve) => savedSetTimeout(resolve, HOUR))],
  ['timers/promises', () => sleep(HOUR)],
  ['AbortSignal.timeout', () => once(AbortSignal.timeout(HOUR), 'abort')],
  [
    'setInterval',
    async () => {
      let count = 0;
      for await (const step of every(HOUR / 4, 1)) if ((count += step) === 4) break;
    },
  ],
])('%s, Date and performance.now keep virtual time', async (_name, waitAnHour) => {
  const network = virtual();
  const clocks = () => [network.now, Date.now(), new Date().getTime(), performance.now()];
  await network.run(async () => {
    const before = clocks();
    await waitAnHour();
    expect(clocks().map((now, index) => now - before[index])).toEqual([HOUR, HOUR, HOUR, HOUR]);
  });
});

test('timers fire in order, with promises between them, and can be cleared and refreshed', async () => {
  const network = virtual();
  const log = [];
  const note = (name) => log.push(`${name} ${network.now}`);
  await network.run(async () => {
    setTimeout(() => note('first') && Promise.resolve('promise').then(note), 10);
    setTimeout(note, 10, 'second');
    clearTimeout(setTimeout(note, 5, 'cleared'));
    clearTimeout(Number(setTimeout(note, 5, 'cleared by number')));
    const refreshed = setTimeout(note, 30, 'refreshed');
    const interval = setInterval(() => note('tick') && network.now === 50 && clearInterval(interval), 25);
    await sleep(15);
    refreshed.refresh();
    await sleep(100);
    refreshed.refresh();
    await sleep(100);
  });
  expect(log).toEqual(['first 10', 'promise 10', 'second 10', 'tick 25', 'refreshed 45', 'tick 50', 'refreshed 145']);
});

test('a timer that throws is an uncaught exception, and the next one fires', async () => {
  const uncaught = catchUncaught();
  await virtual().run(() => {
    setTimeout(() => expect.unreachable('thrown'), 1);
    return sleep(2);
  });
  expect(uncaught).toEqual([expect.stringContaining('thrown')]);
});

test('a timer that outlasts a run goes on in the next', async () => {
  const network = virtual();
  const { waiting } = await network.run(() => ({ waiting: sleep(HOUR) }));
  await network.run(() => waiting);
  expect(network.now).toBe(HOUR);
});

test.each([
  ['returns', () => sleep(HOUR)],
  ['throws', () => sleep(HOUR).then(expect.unreachable)],
  ['never settles', () => new Promise(() => setInterval(() => {}, HOUR))],
])('real time is back after a run that %s', async (_name, task) => {
  const network = virtual();
  const before = [Date, Date.now, performance.now, performance.timeOrigin];
  const start = Date.now();
  await network.run(task).catch(() => {});
  expect([Date, Date.now, performance.now, performance.timeOrigin]).toEqual(before);
  const virtualEnd = network.now;
  await sleep(5);
  expect([Date.now() > start, network.now]).toEqual([true, virtualEnd]);
});

test.each([
  ['keeps a timer going', () => new Promise(() => setInterval(() => {}, 1))],
  ['waits for nothing', () => new Promise(() => {})],
])('close() brings real time back from a run that %s, as after the time-out of a test', async (_name, task) => {
  const network = virtual();
  const before = Date;
  const outcome = network.run(task).catch(({ code }) => code);
  await network.close();
  expect(Date).toBe(before);
  expect(await outcome).toBe('ECANCELED');
});

test('a run that closes its own network goes on', async () => {
  const network = virtual();
  expect(await network.run(() => network.close().then(() => sleep(HOUR, 'done')))).toBe('done');
});

test("what a timer from before the run leads to, such as a test runner's time-out, stays real", async () => {
  const network = virtual();
  const outside = new Promise((resolve) =>
    setTimeout(async () => {
      await null;
      setTimeout(resolve, 2);
    }, 2),
  );
  await network.run(() => outside);
  expect(network.now).toBe(0);
});

test('two networks run at once, each on its own clock', async () => {
  const wait = (ms) =>
    virtual().run(async () => {
      for (let step = 0; step < 5; step++) await sleep(ms);
      return performance.now();
    });
  expect(await Promise.all([wait(10), wait(HOUR)])).toEqual([50, 5 * HOUR]);
});

test('virtual time waits for zlib and crypto', async () => {
  const network = virtual();
  await network.run(async () => {
    setTimeout(expect.unreachable, 1000);
    await promisify(gzip)(Buffer.alloc(4 << 20));
    await promisify(pbkdf2)('password', 'salt', 20_000, 32, 'sha256');
    await crypto.subtle.digest('SHA-256', Buffer.alloc(4 << 20));
  });
  expect(network.now).toBe(0);
});

test("fetch's own time-outs are virtual, and one seed gives one capture", async () => {
  const capture = async () => {
    const network = virtual({ capture: true });
    const server = network.host('10.0.0.1/24');
    const client = network.host('10.0.0.2/24', { delayMs: 20, jitterMs: 5, loss: 0.1 });
    const answer = ({ url }, response) => url === '/' && response.end('x'.repeat(50_000));
    server.use(() => http.createServer(answer).listen(80));
    await network.run(() =>
      client.use(async () => {
        await (await fetch('http://10.0.0.1/')).text();
        const { cause } = await fetch('http://10.0.0.1/silent').catch((error) => error);
        expect([cause.code, Math.round(network.now / 60_000)]).toEqual(['UND_ERR_HEADERS_TIMEOUT', 5]);
      }),
    );
    return network.pcap();
  };
  expect((await capture()).equals(await capture())).toBe(true);
});

test("HTTP's Date header shows virtual time", async () => {
  const network = virtual();
  const host = network.host('10.0.0.1/24');
  const date = async () => (await fetch('http://10.0.0.1/', { method: 'HEAD' })).headers.get('date');
  const dates = await network.run(() =>
    host.use(async () => {
      http.createServer((_request, response) => response.end()).listen(80);
      return [await date(), await sleep(HOUR).then(date)];
    }),
  );
  expect(dates).toEqual(['Wed, 01 Jan 2025 00:00:00 GMT', 'Wed, 01 Jan 2025 01:00:00 GMT']);
});

test('timers are real by default, and a wrong value is refused', async () => {
  const network = new Network();
  await network.run(() => sleep(5));
  expect(network.now).toBe(0);
  expect(() => new Network({ timers: 'fake' })).toThrow('"timers"');
});
