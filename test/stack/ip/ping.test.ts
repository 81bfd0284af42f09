import { expect, test } from 'vitest';
import { Pinger } from '../../../stack/ip/ping.js';
import { wired } from '../../support/ip/host.js';
import { icmp, PEER } from '../../support/ip/packets.js';

function pinging() {
  const setUp = wired();
  return { ...setUp, pinger: new Pinger(setUp.layers.ip) };
}

test('each ping settles with its own reply, and only with one from its destination', async () => {
  const { host, link, pinger } = pinging();
  const pings = [pinger.ping(PEER), pinger.ping(PEER, { size: 0 })];
  const [first, second] = link.take();
  expect(first).toMatchObject({ type: 8, valid: true });
  host.wait(7);
  link.input(icmp(0, 0, first.data, { rest: first.rest, from: '10.0.0.3' }));
  link.input(icmp(0, 0, second.data, { rest: second.rest, ttl: 50 }));
  host.wait(3);
  link.inputAll(Array(2).fill(icmp(0, 0, first.data, { rest: first.rest })));
  expect(await Promise.all(pings)).toEqual([
    { address: PEER, bytes: 64, ttl: 64, rttMs: 10 },
    { address: PEER, bytes: 8, ttl: 50, rttMs: 7 },
  ]);
  expect(host.drops()).toEqual({ 'icmp.dropUnexpectedReply': 2 });
});

test('the stack answers its own ping', async () => {
  const { host, pinger } = pinging();
  const ping = pinger.ping('127.0.0.1', { size: 65_507 });
  host.settle();
  expect(await ping).toMatchObject({ bytes: 65_515 });
});

test.each([
  [PEER, 'ETIMEDOUT', 1],
  ['10.0.0.3', 'EHOSTUNREACH', 1],
  ['10.9.0.1', 'ENETUNREACH', 0],
  ['10.0.0.255', 'EACCES', 0],
])('an unanswered ping of %s fails with %s', async (address, code, sent) => {
  const { host, pinger, layers } = pinging();
  const ping = pinger.ping(address);
  host.wait(5000);
  await expect(ping).rejects.toMatchObject({ code, syscall: 'ping', address });
  expect(layers.ipv4.icmp.counters.echoRequestsSent).toBe(sent);
});

test("a router's error fails the ping that it quotes, and closing fails the rest", async () => {
  const { link, pinger } = pinging();
  const pings = Promise.allSettled([pinger.ping(PEER), pinger.ping(PEER)]);
  link.input(icmp(3, 0, link.take()[1].packet));
  pinger.close();
  expect((await pings).map(({ reason }) => reason.code)).toEqual(['ECANCELED', 'ENETUNREACH']);
});

test.each([
  ['peer', {}, '"address"'],
  [PEER, { size: 65_508 }, '"size"'],
  [PEER, { timeoutMs: 0 }, '"timeoutMs"'],
  [PEER, { count: 1 }, '"options"'],
])('ping(%j, %j) throws at once', (address, options, name) => {
  expect(() => pinging().pinger.ping(address, options)).toThrow(name);
});
