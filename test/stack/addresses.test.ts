// Addresses that come and go while a stack runs.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { describe, expect } from 'vitest';
import { errorOf, SERVER, simulate } from './node/hosts.js';

const addressesOf = (stack) => stack.interfaces()[1].addresses.filter((each) => !each.startsWith('fe80:'));
const routesOf = (stack) => stack.routes().map(({ destination }) => destination);

describe.each([
  { first: '10.1.0.1', second: '10.1.0.2', peer: '10.1.0.9', length: 24, subnet: '10.1.0.0/24', all: 'default' },
  { first: 'fd01::1', second: 'fd01::2', peer: 'fd01::9', length: 64, subnet: 'fd01::/64', all: '::/0' },
])('in $subnet', ({ first, second, peer, length, subnet, all }) => {
  const add = (stack, address) => stack.addAddress('sim0', `${address}/${length}`);

  simulate('each address is served, and told of as it comes and goes', async ({ network, server, client }) => {
    const events = [];
    server.on('address', (event) => event.address.startsWith('fe80:') || events.push(event));
    server.net.createServer((socket) => socket.end(socket.localAddress.replace('::ffff:', ''))).listen(7);
    await Promise.all([add(server, first), add(server, second), add(client, peer)]);
    for (const address of [first, second]) expect(await text(client.net.connect(7, address))).toBe(address);
    expect(server.interfaces()[1].address).toBe(`${SERVER}/24`);

    expect([first, first].map((address) => server.removeAddress('sim0', address))).toEqual([true, false]);
    await network.sleep(1);
    expect(addressesOf(server)).toEqual([`${SERVER}/24`, `${second}/${length}`]);
    expect(events.filter(({ address }) => address !== `${SERVER}/24`)).toEqual([
      { interface: 'sim0', address: `${first}/${length}`, change: 'added' },
      { interface: 'sim0', address: `${second}/${length}`, change: 'added' },
      { interface: 'sim0', address: `${first}/${length}`, change: 'removed' },
    ]);
  });

  simulate('a removed address resets its connections at both ends, and no others', async ({ server, client }) => {
    await Promise.all([add(server, first), add(server, second), add(client, peer)]);
    const listener = server.net.createServer().listen(7);
    const connect = async (address) => [client.net.connect(7, address), (await once(listener, 'connection'))[0]];
    const [lost, kept] = [await connect(first), await connect(second)];
    const errors = Promise.all(lost.map(errorOf));
    server.removeAddress('sim0', first);
    expect((await errors).map(({ code }) => code)).toEqual(['ECONNRESET', 'ENETDOWN']);
    kept[1].end('still here');
    expect(await text(kept[0])).toBe('still here');
  });

  simulate('the routes of a subnet go with its last address', async ({ server }) => {
    await Promise.all([add(server, first), add(server, second)]);
    server.addRoute({ destination: 'default', gateway: peer });
    server.removeAddress('sim0', first);
    expect(routesOf(server)).toEqual(expect.arrayContaining([subnet, all]));
    server.removeAddress('sim0', `${second}/${length}`);
    expect(routesOf(server).filter((each) => each === subnet || each === all)).toEqual([]);
  });

  simulate('what cannot be added is refused, and changes nothing', async ({ server }) => {
    await add(server, first);
    expect(() => add(server, first)).toThrow(expect.objectContaining({ code: 'EADDRINUSE' }));
    expect(() => server.addAddress('sim0', second)).toThrow('with a prefix length');
    expect(() => server.addAddress('eth9', `${second}/${length}`)).toThrow("one of the stack's (sim0)");
    expect(server.removeAddress('sim0', `${first}/${length - 1}`)).toBe(false);
    expect(addressesOf(server)).toEqual([`${SERVER}/24`, `${first}/${length}`]);
  });
});
