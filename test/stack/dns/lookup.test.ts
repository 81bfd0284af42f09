import dns from 'node:dns';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { Stack } from '../../../index.js';
import { addresses, dhcpNetwork, SERVER } from '../dhcp/server.js';
import { dnsNetwork, NameServer, record } from './server.js';

describe('the search list', () => {
  async function searching(options = {}) {
    const given = { nameServers: addresses('10.0.0.3', SERVER), domainName: Buffer.from('a.test test') };
    const { network, host, client, until } = dhcpNetwork(given, { dns: [SERVER], ...options });
    const server = new NameServer(network, host);
    await until(2);
    const lookup = (name: string) =>
      network.run(() =>
        client.dns.promises.lookup(name, 4).then(
          ({ address }) => address,
          ({ code }) => code,
        ),
      );
    return { server, client, lookup };
  }

  test.each([
    ['web', '10.0.0.80', ['web.a.test', 'web.test']],
    ['web.test', '10.0.0.80', ['web.test']],
    ['x', 'ENOTFOUND', ['x.a.test', 'x.test', 'x']],
    ['x.y', 'ENOTFOUND', ['x.y', 'x.y.a.test', 'x.y.test']],
    ['web.', 'ENOTFOUND', ['web']],
    ['db.LocalHost', '127.0.0.1', []],
    ['a..b', 'ENOTFOUND', []],
    ['hidden.onion', 'ENOTFOUND', []],
  ])('%s gives %s, after asking for %j', async (name, result, asked) => {
    const { server, lookup } = await searching();
    expect([await lookup(name), server.heard.map((query) => query.name)]).toEqual([result, asked]);
  });

  test('goes on after a refusal, and not after silence', async () => {
    const { server, lookup } = await searching();
    server.answer = (query) => (query.name.endsWith('.a.test') ? undefined : server.lookUp(query));
    expect(await lookup('web')).toBe('EAI_AGAIN');
    server.answer = (query) => (query.name.endsWith('.a.test') ? { flags: 5 } : server.lookUp(query));
    expect([await lookup('web'), await lookup('x')]).toEqual(['10.0.0.80', 'EAI_AGAIN']);
  });

  test("comes from DHCP also when the servers are the program's choice", async () => {
    expect((await searching()).client.dns.getServers()).toEqual([SERVER]);
    const { client, lookup } = await searching({ dns: undefined });
    expect([client.dns.getServers(), await lookup('web')]).toEqual([['10.0.0.3', SERVER], '10.0.0.80']);
  });
});

const DUAL = ['10.0.0.9/24', 'fd00::9/64'];

test.each([
  [DUAL, {}, ['fd00::80', '10.0.0.80', '2001:db8::80']],
  ['10.0.0.9/24', {}, ['10.0.0.80', '2001:db8::80', 'fd00::80']],
  ['10.0.0.9/24', { hints: dns.ADDRCONFIG }, ['10.0.0.80']],
  [DUAL, { order: 'ipv4first' }, ['10.0.0.80', 'fd00::80', '2001:db8::80']],
  [DUAL, { order: 'ipv6first' }, ['fd00::80', '2001:db8::80', '10.0.0.80']],
  [DUAL, { family: 'IPv6', hints: dns.V4MAPPED }, ['fd00::80', '2001:db8::80']],
  [DUAL, { family: 6, hints: dns.V4MAPPED | dns.ALL }, ['fd00::80', '::ffff:10.0.0.80', '2001:db8::80']],
])('a host with %j that looks up with %j gets %j', async (address, options, expected) => {
  const { server, ask } = dnsNetwork(undefined, { address });
  server.records.push(record('web.test', 'AAAA', '2001:db8::80'), record('web.test', 'AAAA', 'fd00::80'));
  expect((await ask('lookup', 'web.test', { all: true, ...options })).map(({ address }) => address)).toEqual(expected);
});

describe('a server that is slow with one family', () => {
  function ignoring(ignored: string, times: number) {
    const { server, ...rest } = dnsNetwork();
    server.records.push(record('web.test', 'AAAA', 'fd00::80'));
    server.answer = (query) => (query.type === ignored && times-- > 0 ? undefined : server.lookUp(query));
    return rest;
  }

  test.each([
    ['AAAA', Infinity, 2, ['10.0.0.80']],
    ['AAAA', 1, 1, ['10.0.0.80', 'fd00::80']],
    // The host has no way to the IPv6 address.
    ['A', 3, 7, ['10.0.0.80', 'fd00::80']],
  ])('%s is ignored %d times: after %d s, lookup gives %j', async (type, times, seconds, expected) => {
    const { network, client, ask } = ignoring(type, times);
    const found = await ask('lookup', 'web.test', { all: true });
    expect([Math.round(network.now / 1000), found.map(({ address }) => address)]).toEqual([seconds, expected]);
    expect(client.sockets()).toEqual([]);
  });

  test('a query that lookup gives up goes on for whoever shares it', async () => {
    const { network, client } = ignoring('AAAA', 3);
    const { lookup, resolve6 } = client.dns.promises;
    const results = await network.run(() => Promise.all([lookup('web.test', { all: true }), resolve6('web.test')]));
    expect(results).toEqual([[{ address: '10.0.0.80', family: 4 }], ['fd00::80']]);
  });
});

test("within `use`, a Resolver's cancel() ends its queries, and no others", async () => {
  const { network, server, client } = dnsNetwork();
  server.answer = (query) => (query.at === 0 ? undefined : server.lookUp(query));
  const [cancelled, other] = [new dns.promises.Resolver(), new dns.promises.Resolver()];
  const results = await network.run(() => {
    const asked = client.use(() =>
      [cancelled, other].map((each) => each.resolve4('web.test').catch(({ code }) => code)),
    );
    cancelled.cancel();
    return Promise.all(asked);
  });
  expect(results).toEqual(['ECANCELLED', ['10.0.0.80']]);
});

test('sockets, pings and `use` look names up over the stack', async () => {
  const { network, server, client } = dnsNetwork();
  const web = network.host('10.0.0.80/24');
  web.net.createServer((socket) => socket.end('hello')).listen(80);
  const listener = web.dgram.createSocket('udp4').bind(7);
  await network.run(async () => {
    expect(`${await client.net.connect(80, 'web.test').toArray()}`).toBe('hello');
    client.dgram.createSocket('udp4').send('hi', 7, 'web.test');
    await once(listener, 'message');
    expect(await client.ping('web.test')).toMatchObject({ address: '10.0.0.80' });
    expect(await client.use(() => dns.promises.lookup('web.test'))).toEqual({ address: '10.0.0.80', family: 4 });
    expect(await client.use(() => dns.promises.resolve4('web.test'))).toEqual(['10.0.0.80']);
    expect(await once(client.net.connect(80, 'x.test'), 'error')).toMatchObject([{ code: 'ENOTFOUND' }]);
    await expect(client.ping('x.test')).rejects.toMatchObject({ code: 'ENOTFOUND', hostname: 'x.test' });
  });
  expect(server.questions()).toEqual(['A web.test', 'A x.test', 'A x.test']);
  for (const mistyped of ['10.0.0', '10.0.0.1/24', 'fd00:::1', ''])
    expect(() => client.ping(mistyped)).toThrow('address');
});

test('callbacks get what Node gives them, and never within the call', async () => {
  const { network, client } = dnsNetwork();
  const results = (method: string, ...args) =>
    network.run(() => {
      let returned = false;
      const called = new Promise((resolve) => client.dns[method](...args, (...all) => resolve(returned && all)));
      returned = true;
      return called;
    });
  expect(await results('lookup', 'web.test')).toEqual([null, '10.0.0.80', 4]);
  expect(await results('lookup', '::1', { all: true })).toEqual([null, [{ address: '::1', family: 6 }]]);
  expect(await results('resolve', 'web.test')).toEqual([null, ['10.0.0.80']]);
  expect(await results('resolve', 'web.test', 'MX')).toMatchObject([{ code: 'ENODATA', syscall: 'queryMx' }]);
  expect(await promisify(client.dns.lookup)('localhost', 4)).toEqual({ address: '127.0.0.1', family: 4 });
});

test.each([
  ['lookup', 1],
  ['lookup', 'a', 5],
  ['lookup', 'a', 'all'],
  ['lookup', 'a', { hints: 1 << 20 }],
  ['lookup', 'a', { all: 1 }],
  ['lookup', 'a', { order: 'best' }],
  ['resolve', 'a', 'a'],
  ['resolve', 'a', 1],
  ['resolve4', null],
  ['reverse', 'a'],
  ['setServers', '10.0.0.1'],
  ['setServers', [1]],
  ['setServers', ['a.test']],
])('%s(%j, %j) throws as in Node', (method, ...args) => {
  const codeFrom = (module) => {
    try {
      module[method](...args, () => {});
    } catch (error) {
      return `${error.name} ${error.code}`;
    }
    expect.unreachable();
  };
  expect(codeFrom(new Stack().dns)).toBe(codeFrom(dns));
});

test('servers are read and written as in Node', () => {
  const servers = ['10.0.0.1', '10.0.0.1:53', '10.0.0.2:5353', 'FD00:0::1', '[fd00::2]:53', '[fd00::3]:54', '[::1]'];
  const node = new dns.Resolver();
  node.setServers(servers);
  expect(new Stack({ dns: servers }).dns.promises.getServers()).toEqual(node.getServers());
  expect(() => new Stack({ dns: ['10.0.0.1:65536'] })).toThrow('10.0.0.1:65536');
});
