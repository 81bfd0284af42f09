import { describe, expect, test } from 'vitest';
import { addRoute, removeRoute } from '../../../stack/configuration/routes.js';
import { describeNeighbours } from '../../../stack/reports.js';
import { wired } from '../../support/ip/host.js';
import { EVERYONE, PEER, STACK, udp } from '../../support/ip/packets.js';

const SECOND = '192.168.0.1';

function twoLinks() {
  const setUp = wired({ gateway: PEER });
  return { ...setUp, second: setUp.host.attach({ name: 'test1', address: `${SECOND}/24` }).meet('192.168.0.2') };
}

test('without a route, sending fails and is counted', () => {
  const { host, socket } = wired();
  for (const to of ['10.9.0.1', '0.0.0.0']) expect(socket.send('x', to)).toBe('ENETUNREACH');
  expect(host.drops()).toEqual({ 'ip.dropNoRoute': 2 });
});

test('the longest prefix wins, whatever the order in which routes were added', () => {
  const { link, socket, layers } = wired();
  addRoute(layers, { destination: '10.1.0.0/16', gateway: '10.0.0.16' });
  addRoute(layers, { destination: 'default', gateway: '10.0.0.100' });
  addRoute(layers, { destination: '10.1.2.3/32', gateway: '10.0.0.32' });
  addRoute(layers, { destination: '10.1.2.0/24', interface: 'test0' });
  for (const to of ['10.1.2.3', '10.1.2.4', '10.1.3.3', '10.2.0.1']) socket.send('x', to);
  expect(link.take().map(({ to }) => to)).toEqual(['10.0.0.32', '10.1.2.4', '10.0.0.16', '10.0.0.100']);
});

test('a removed route is no longer used, and paths are looked up anew', () => {
  const { socket, layers } = wired({ gateway: PEER });
  const { pathVersion } = layers.ip;
  expect(socket.send('x', '10.9.0.1')).toBe(null);
  removeRoute(layers, 'default');
  expect(socket.send('x', '10.9.0.1')).toBe('ENETUNREACH');
  expect(layers.ip.pathVersion).not.toBe(pathVersion);
});

describe('with two interfaces', () => {
  test('a packet has the address of the one that it leaves by', () => {
    const { link, second, socket } = twoLinks();
    socket.send('x', '10.9.0.1');
    socket.send('x', '192.168.0.2');
    expect(link.take()).toMatchObject([{ from: STACK, to: '10.9.0.1' }]);
    expect(second.take()).toMatchObject([{ from: SECOND }]);
  });

  test('either takes packets for both addresses, and nothing is forwarded', () => {
    const { host, link, second, socket } = twoLinks();
    link.inputAll([udp('ours', { to: SECOND }), udp('not ours', { to: '192.168.0.2' })]);
    expect([socket.texts(), second.take(), host.drops()]).toEqual([['ours'], [], { 'ip.dropNotForUs': 1 }]);
  });

  test("a limited broadcast leaves by the socket's interface, or else by the default route's", () => {
    const { host, link, second } = twoLinks();
    host.socket({ port: 1, address: SECOND, allowBroadcast: true }).send('bound', '255.255.255.255');
    host.socket({ port: 2, allowBroadcast: true }).send('unbound', '255.255.255.255');
    expect(second.take()).toMatchObject([{ text: 'bound', toMac: EVERYONE }]);
    expect(link.take()).toMatchObject([{ text: 'unbound', toMac: EVERYONE }]);
  });

  test("a detached one's routes, neighbours and address go with it", () => {
    const { host, link, second, layers } = twoLinks();
    const bound = host.socket({ port: 1, address: SECOND });
    layers.ip.detach(second.ifp);
    expect(layers.ip.routes.all.some(({ ifp }) => ifp === second.ifp)).toBe(false);
    expect(describeNeighbours(layers)).toHaveLength(1);
    expect([bound.send('x'), link.take()]).toEqual(['ENETUNREACH', []]);
  });
});

describe('loopback', () => {
  test.each([
    ['127.0.0.1', '127.0.0.1'],
    ['127.1.2.3', '127.0.0.1'],
    [STACK, STACK],
  ])('carries the largest datagram to %s, from %s', (to, address) => {
    const { link, socket, layers } = wired();
    socket.send(Buffer.alloc(65_507), to, 7);
    expect(socket.datagrams().map((each) => [each.address, each.data.length])).toEqual([[address, 65_507]]);
    expect([link.take(), layers.ipv4.counters.fragmented]).toEqual([[], 0]);
  });

  test('delivers its own broadcast once', () => {
    const { socket } = wired();
    socket.endpoint.allowBroadcast = true;
    socket.send('once', '127.255.255.255', 7);
    expect(socket.texts()).toEqual(['once']);
  });

  test('a socket bound to it sends nothing to the wire', () => {
    const { host, link } = wired();
    expect([host.socket({ address: '127.0.0.1', port: 1 }).send('x'), link.take()]).toEqual(['ENETUNREACH', []]);
  });
});
