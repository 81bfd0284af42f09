import { expect, test } from 'vitest';
import { readLease } from '../../../stack/dhcp/lease.js';
import { buildDhcp, MessageType, Option, readDhcp, uint16, words } from '../../../stack/dhcp/message.js';
import { formatAddress, formatPrefix } from '../../../stack/net/address-text.js';
import { Mac } from '../../../stack/net/mac.js';
import { addresses, LEASED, SERVER } from './server.js';

function lease(given: object, address = LEASED) {
  const all = { serverId: addresses(SERVER), leaseTime: words(60), ...given };
  const options = Object.entries(all).flatMap(([name, value]) => (value ? [[Option[name], Buffer.from(value)]] : []));
  const header = { type: MessageType.ack, xid: 1, chaddr: Mac.ZERO, yiaddr: addresses(address).readInt32BE() };
  return readLease(readDhcp(buildDhcp(header, options)), null);
}

const routes = (given: object) =>
  lease(given).routes.map((route) => `${formatPrefix(route)} ${route.gateway ? formatAddress(route.gateway) : 'link'}`);

test.each([
  ['0.0.0.0', {}],
  ['127.0.0.5', {}],
  ['224.0.0.5', {}],
  ['10.0.0.255', { subnetMask: addresses('255.255.255.0') }],
  [LEASED, { serverId: null }],
  [LEASED, { leaseTime: null }],
  [LEASED, { leaseTime: words(0) }],
])('%s with %j is of no use', (address, options) => {
  expect(lease(options, address)).toBeNull();
});

test.each([
  ['10.0.0.5', '255.255.255.255', 32],
  ['10.0.0.5', '255.255.240.0', 20],
  ['10.0.0.5', '255.0.255.0', 8],
  ['172.16.0.5', '0.0.0.0', 16],
  ['192.168.0.5', null, 24],
])('%s with the mask %s has a prefix of %d', (address, mask, length) => {
  expect(lease({ subnetMask: mask && addresses(mask) }, address).length).toBe(length);
});

test('classless routes take the place of the routers, unless they are malformed', () => {
  const router = addresses('10.0.0.7', '127.0.0.1', '10.0.0.8');
  const classlessRoutes = [0, 10, 0, 0, 1, 25, 129, 210, 177, 132, 10, 0, 0, 2, 16, 192, 168, 0, 0, 0, 0];
  expect(routes({ router, classlessRoutes })).toEqual([
    '0.0.0.0/0 10.0.0.1',
    '129.210.177.128/25 10.0.0.2',
    '192.168.0.0/16 link',
  ]);
  for (const broken of [classlessRoutes.slice(0, -1), [33, 1, 1, 1, 1, 1, 10, 0, 0, 1]]) {
    expect(routes({ router, classlessRoutes: broken })).toEqual(['0.0.0.0/0 10.0.0.7', '0.0.0.0/0 10.0.0.8']);
  }
});

test('the search list may be compressed, and ends before a broken name', () => {
  const search = (list: string) =>
    lease({ domainSearch: Buffer.from(list, 'latin1'), domainName: 'a.lan. b\0' }).search;
  expect(search('\x03dev\x03lan\0\x03ops\xc0\x04')).toEqual(['dev.lan', 'ops.lan']);
  expect(search('\x03lan\0\x03a\nb\0\x03ops\xc0\x0a')).toEqual(['lan']);
  expect(search('\x03la')).toEqual(['a.lan', 'b']);
});

test('a server can make us hold only so much, though its options come in parts', () => {
  const many = (each: (index: number) => number[]) => Array.from({ length: 100 }, (_, index) => each(index)).flat();
  const { routes, servers, search } = lease({
    classlessRoutes: many((index) => [16, 11, index, 10, 0, 0, 1]),
    nameServers: many((index) => [10, 0, 1, index]),
    domainSearch: many(() => [1, 97, 0]),
  });
  expect([routes.length, servers.length, search.length]).toEqual([64, 8, 8]);
});

test('an MTU below 576 is not taken', () => {
  expect([575, 576].map((mtu) => lease({ mtu: uint16(mtu) }).mtu)).toEqual([null, 576]);
});
