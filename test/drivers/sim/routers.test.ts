import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { Stack } from '../../../index.js';
import { pattern } from '../../support/tcp/wire.js';
import { createNetwork } from './support.js';

const on = (subnet, host) => [`10.0.${subnet}.${host}/24`, `fd00:${subnet}::${host}/64`];
const routesOf = (stack) =>
  stack.routes().flatMap(({ destination, gateway }) => (gateway ? `${destination} ${gateway}` : []));

/** client, near, the hop in the middle, far, server. */
function line({ middle = {}, ends = {} } = {}) {
  const network = createNetwork();
  const client = network.host(on(1, 2), ends);
  const near = network.router([on(1, 1), { address: on(2, 1), ...middle }]);
  const far = network.router([{ address: on(2, 2), mtu: middle.mtu }, on(3, 1)]);
  return { network, client, near, far, server: network.host(on(3, 2), ends) };
}

async function echoed({ client, server }, address, data) {
  const listener = server.net.createServer((socket) => socket.pipe(socket)).listen(7);
  const back = Buffer.concat(await client.net.connect(7, address).end(data).toArray());
  listener.close();
  return back;
}

describe.each(['10.0.3.2', 'fd00:3::2'])('on the way to %s', (address) => {
  test('each router takes a hop, and each link its time', async () => {
    const { network, client } = line({ middle: { delayMs: 20 } });
    await network.run(() => client.ping(address));
    expect(await network.run(() => client.ping(address))).toMatchObject({ ttl: 62, rttMs: expect.closeTo(40, 0) });
  });

  test.each([false, true])('TCP finds the MTU of a narrow, lossy hop, with offloads %s', async (offload) => {
    const path = line({ middle: { mtu: 1300, loss: 0.02, delayMs: 5, offload }, ends: { offload } });
    const data = pattern(0, 300_000);
    expect((await path.network.run(() => echoed(path, address, data))).equals(data)).toBe(true);
    expect(path.network.linkStatistics(path.near, 'sim1').fromHost).toMatchObject({ tooBig: 0 });
    expect(path.network.linkStatistics(path.near, 'sim1').fromHost.lost).toBeGreaterThan(0);
    expect(path.near.statistics()[address.includes(':') ? 'ip6' : 'ip'].dropTooBig).toBeGreaterThan(0);
  });

  test('a hop can be cut, and so can a router', async () => {
    const { network, client, near, far } = line();
    const outcome = () =>
      network.run(() =>
        client.ping(address).then(
          () => 'answered',
          ({ code }) => code,
        ),
      );
    network.setLink(near, { loss: 1 }, 'sim1');
    expect(await outcome()).toBe('EHOSTUNREACH');
    network.setLink(near, { loss: 0 }, 'sim1');
    expect(await outcome()).toBe('answered');
    network.partition(far);
    expect(await outcome()).toBe('ETIMEDOUT');
  });
});

test('a broadcast stays in its segment', async () => {
  const { network, client, server } = line();
  const neighbour = network.host(on(1, 3));
  const heard = [];
  for (const [name, stack] of Object.entries({ server, neighbour })) {
    stack.dgram.createSocket('udp4', () => heard.push(name)).bind(9);
  }
  await network.run(async () => {
    const socket = client.dgram.createSocket('udp4').bind(9);
    await once(socket, 'listening');
    socket.setBroadcast(true);
    socket.send('x', 9, '255.255.255.255');
    await network.sleep(100);
  });
  expect(heard).toEqual(['neighbour']);
});

test('routes take the fewest hops, whatever the order of making, and yield to those of the user', () => {
  const network = createNetwork();
  const plain = network.host('10.0.1.2/24');
  const own = network.host('10.0.1.3/24', { gateway: '10.0.1.77' });
  const first = network.router(['10.0.1.1/24', '10.0.2.1/24']);
  network.router(['10.0.2.2/24', '10.0.3.1/24']);
  expect(routesOf(first)).toEqual(['10.0.3.0/24 10.0.2.2']);
  network.router(['10.0.1.9/24', '10.0.3.9/24']);
  expect(routesOf(plain)).toEqual(['10.0.3.0/24 10.0.1.9', 'default 10.0.1.1']);
  expect(routesOf(own)).toEqual(['default 10.0.1.77']);
});

test('a destination that no router knows is refused by the first', async () => {
  const { network, client } = line();
  await expect(network.run(() => client.ping('10.9.9.9'))).rejects.toMatchObject({ code: 'ENETUNREACH' });
});

test('a stack from outside can be plugged in', async () => {
  const network = createNetwork();
  const outsider = new Stack();
  await outsider.attach(network.driver({ delayMs: 10 }), { address: '10.0.0.1/24' });
  const reply = await network.run(() => network.host('10.0.0.2/24').ping('10.0.0.1'));
  await outsider.close();
  expect(reply.rttMs).toBeGreaterThanOrEqual(20);
});

test.each([
  ['one interface', (network) => network.router(['10.0.1.1/24']), /two or more/],
  ['subnets that overlap', (network) => network.router(['10.0.1.1/24', '10.0.2.1/16']), /overlap/],
  ['a misspelt option', (network) => network.router(['10.0.1.1/24', { address: '10.0.2.1/24', los: 1 }]), /'los'/],
  ['no name for its link', (network) => network.setLink(network.router([on(1, 1), on(2, 1)]), {}), /sim0 or sim1/],
])('a router with %s is refused', (_, act, message) => {
  expect(() => act(createNetwork())).toThrow(message);
});
