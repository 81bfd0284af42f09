// IPv6 and multicast in the socket API: beside Node's on the loopback interface, and against the kernel over a TAP.
import nodeDgram from 'node:dgram';
import { once } from 'node:events';
import nodeNet from 'node:net';
import { text } from 'node:stream/consumers';
import multicastDns from 'multicast-dns';
import { describe, expect, test } from 'vitest';
import { Stack, tap } from '../../../index.js';
import { defer, HOST_ADDRESS, sh, STACK_ADDRESS } from '../support/index.js';
import { codeOf, HOST, onBoth, Sockets } from './both.js';

const GROUP = '239.1.2.3';
const MAPPED = `::ffff:${HOST}`;
const failure = async (emitter) => (await once(emitter, 'error'))[0];

async function bound(sockets: Sockets, options, port = 0, address?: string) {
  const socket = sockets.udp(options).bind(port, address);
  await once(socket, 'listening');
  return Object.assign(socket, { port: socket.address().port });
}

/** It tells each client the two addresses of its connection. */
async function mirror({ net }: Sockets, options) {
  const server = net.createServer((s) => s.end(`${s.remoteFamily} ${s.remoteAddress} ${s.localAddress}`));
  defer(() => server.close());
  await once(server.listen({ port: 0, ...options }), 'listening');
  return server.address();
}

onBoth(
  (sockets) => {
    const ask = (port, host, options = {}) => text(sockets.connect(port, { host, ...options }));

    test('a server that names no address takes both families', async () => {
      const { port, ...rest } = await mirror(sockets, {});
      expect(rest).toEqual({ address: '::', family: 'IPv6' });
      expect(await ask(port, '0:0::1')).toBe('IPv6 ::1 ::1');
      expect(await ask(port, HOST)).toBe(`IPv6 ${MAPPED} ${MAPPED}`);
      expect((await failure(sockets.net.createServer().listen(port, HOST))).code).toBe('EADDRINUSE');
    });

    test('ipv6Only leaves the port to an IPv4 server', async () => {
      const { port } = await mirror(sockets, { host: '::', ipv6Only: true });
      await expect(ask(port, HOST)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
      await mirror(sockets, { port, host: '0.0.0.0' });
      expect([await ask(port, HOST), await ask(port, '::')]).toEqual([`IPv4 ${HOST} ${HOST}`, 'IPv6 ::1 ::1']);
    });

    test('ipv6Only cannot have a mapped address', async () => {
      const server = sockets.net.createServer().listen({ port: 0, host: MAPPED, ipv6Only: true });
      expect((await failure(server)).code).toBe('EINVAL');
      const socket = sockets.udp({ type: 'udp6', ipv6Only: true }).bind(0, MAPPED);
      expect((await failure(socket)).code).toBe('EINVAL');
    });

    test('a client reaches an IPv4 server by its mapped address', async () => {
      const client = sockets.connect((await sockets.listen()).port, { host: MAPPED });
      await once(client, 'connect');
      expect([client.remoteFamily, client.remoteAddress, client.localAddress]).toEqual(['IPv6', MAPPED, MAPPED]);
    });

    test("a local address must be the host's, and of the right family", async () => {
      const codeFrom = async (localAddress) => (await failure(sockets.connect(7, { host: '::1', localAddress }))).code;
      expect([await codeFrom(HOST), await codeFrom('fd00::9')]).toEqual(['EINVAL', 'EADDRNOTAVAIL']);
    });

    test('autoSelectFamily tries one family after the other', async () => {
      const { port } = await mirror(sockets, { host: HOST });
      const both = ['::1', HOST].map((address) => ({ address, family: nodeNet.isIP(address) }));
      const options = { host: 'both.test', lookup: (_host, _options, done) => done(null, both) };
      const client = sockets.connect(port, options);
      expect(await text(client)).toBe(`IPv4 ${HOST} ${HOST}`);
      expect(client.autoSelectFamilyAttemptedAddresses).toEqual([`::1:${port}`, `${HOST}:${port}`]);
      const { errors } = await failure(sockets.connect(await sockets.closedPort(), options));
      expect(errors.map(({ code, address }) => `${code} ${address}`)).toEqual(
        both.map((each) => `ECONNREFUSED ${each.address}`),
      );
    });

    test('udp6 hears both families, and answers each', async () => {
      const server = await bound(sockets, { type: 'udp6' });
      server.on('message', (_data, { address, family, port }) => server.send(`${family} ${address}`, port, address));
      for (const [type, seen] of [
        ['udp6', '::1'],
        ['udp4', MAPPED],
      ]) {
        const client = sockets.udp({ type });
        client.send('who?', server.port);
        expect(String((await once(client, 'message'))[0])).toBe(`IPv6 ${seen}`);
      }
    });

    test('a datagram socket keeps to its family', async () => {
      const only = await bound(sockets, { type: 'udp6', ipv6Only: true });
      const plain = await bound(sockets, {}, only.port);
      const sent = (socket, host) =>
        new Promise((resolve) => socket.send(Buffer.alloc(1), 9, host, (error) => resolve(error?.code)));
      expect([await sent(only, MAPPED), await sent(only, HOST), await sent(plain, '::1')]).toEqual([
        'ENETUNREACH',
        'EINVAL',
        'EINVAL',
      ]);
    });

    test('a connected udp6 socket hears of a closed port', async () => {
      const socket = sockets.udp({ type: 'udp6' });
      socket.connect(9, () => socket.send('x'));
      expect((await failure(socket)).code).toBe('ECONNREFUSED');
      expect([socket.remoteAddress(), socket.address().address]).toEqual([
        { address: '::1', family: 'IPv6', port: 9 },
        '::1',
      ]);
    });

    test('what the multicast methods refuse', async () => {
      const unbound = sockets.udp();
      const socket = await bound(sockets, {});
      socket.addMembership(GROUP, HOST);
      socket.addSourceSpecificMembership('10.9.9.1', '232.1.1.1', HOST);
      const calls = {
        EBADF: [
          () => unbound.setMulticastTTL(1),
          () => unbound.setMulticastLoopback(true),
          () => unbound.setMulticastInterface(HOST),
        ],
        EINVAL: [
          () => socket.setMulticastTTL(256),
          () => socket.addMembership(HOST, HOST),
          () => socket.addMembership(GROUP, 'lo'),
          () => socket.dropSourceSpecificMembership('10.9.9.1', '232.9.9.9', HOST),
        ],
        EADDRINUSE: [() => socket.addMembership('232.1.1.1', HOST), () => socket.addMembership(GROUP, HOST)],
        EADDRNOTAVAIL: [
          () => socket.addSourceSpecificMembership('10.9.9.1', '232.1.1.1', HOST),
          () => socket.dropSourceSpecificMembership('10.9.9.2', '232.1.1.1', HOST),
          () => socket.dropMembership('239.9.9.9', HOST),
          () => socket.setMulticastInterface('10.9.9.9'),
        ],
        ENODEV: [() => socket.addMembership(GROUP, '10.9.9.9')],
        ENOPROTOOPT: [() => socket.addMembership('ff02::fb')],
      };
      for (const [code, list] of Object.entries(calls))
        expect(list.map(codeOf)).toEqual(list.map(() => `Error ${code}`));
      unbound.addMembership(GROUP, HOST);
      expect(unbound.address().port).toBeGreaterThan(0);
    });
  },
  { ipv6: true },
);

describe('against the kernel', () => {
  const kernel = new Sockets(nodeNet, nodeDgram);

  async function dualStack() {
    const stack = new Stack();
    defer(() => stack.close());
    const driver = tap({ name: 'tap0', hostAddress: `${HOST_ADDRESS}/24` });
    await stack.attach(driver, { address: [`${STACK_ADDRESS}/24`, 'fd77::2/64', 'fe80::2/64'] });
    await sh('for each in fd77::1 fe80::1; do ip address add $each/64 dev tap0 nodad; done');
    return { stack, ours: new Sockets(stack.net, stack.dgram) };
  }

  test('TCP both ways, also with a zone', async () => {
    const { ours } = await dualStack();
    const [here, there] = [await mirror(ours, {}), await mirror(kernel, {})];
    expect(await text(kernel.connect(here.port, { host: 'fd77::2' }))).toBe('IPv6 fd77::1 fd77::2');
    expect(await text(ours.connect(there.port, { host: 'fd77::1' }))).toBe('IPv6 fd77::2 fd77::1');
    const [one, two] = ['fe80::1%tap0', 'fe80::2%tap0'];
    expect(await text(kernel.connect(here.port, { host: two, localAddress: one }))).toBe(`IPv6 ${one} ${two}`);
    expect(await text(ours.connect(there.port, { host: one, localAddress: two }))).toBe(`IPv6 ${two} ${one}`);
  });

  test.each([
    ['udp4', GROUP, HOST_ADDRESS, STACK_ADDRESS],
    ['udp6', 'ff02::1:3', '::%tap0', '::%tap0'],
  ])('a %s group, both ways', async (type, group, hostSide, stackSide) => {
    const { ours } = await dualStack();
    const [theirs, mine] = [await bound(kernel, { type }, 5000), await bound(ours, { type }, 5000)];
    for (const [socket, side] of [
      [theirs, hostSide],
      [mine, stackSide],
    ]) {
      socket.addMembership(group, side);
      socket.setMulticastInterface(side);
      socket.setMulticastLoopback(false);
    }
    for (const [from, to] of [
      [theirs, mine],
      [mine, theirs],
    ]) {
      from.send('to all', 5000, group);
      expect(String((await once(to, 'message'))[0])).toBe('to all');
    }
  });

  test('an mDNS responder from npm answers the host', async () => {
    const { stack } = await dualStack();
    const socket = stack.dgram.createSocket({ type: 'udp4', reuseAddr: true });
    const responders = {
      'given.local': multicastDns({ socket, interface: STACK_ADDRESS, bind: '0.0.0.0' }),
      'used.local': stack.use(() => multicastDns()),
    };
    const asker = multicastDns({ interface: HOST_ADDRESS, bind: '0.0.0.0' });
    const all = [asker, ...Object.values(responders)];
    for (const each of all) defer(() => new Promise((resolve) => each.destroy(resolve)));
    await Promise.all(all.map((each) => once(each, 'ready')));
    for (const [name, responder] of Object.entries(responders)) {
      const answers = [{ name, type: 'A', data: STACK_ADDRESS }];
      responder.on('query', ({ questions }) => questions[0].name === name && responder.respond(answers));
      asker.query(name, 'A');
      expect(await once(asker, 'response')).toMatchObject([{ answers }, { address: STACK_ADDRESS }]);
    }
  });
});
