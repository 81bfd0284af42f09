import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';
import { configureMbufs } from '../../../mbuf/index.js';
import { closed, CLIENT, errorOf, NOBODY, SERVER, simulate } from './hosts.js';

simulate(
  'a paused reader closes the window, and a full buffer holds the writer',
  async ({ network, client, connect }) => {
    const { socket, peer } = await connect();
    let written = false;
    socket.end(Buffer.alloc(2 << 20), () => (written = true));
    await network.sleep(60_000);
    expect([written, client.sockets()[0].tcp.sendWindow]).toEqual([false, 0]);
    expect(peer.bytesRead).toBeLessThan(1 << 20);
    expect((await buffer(peer)).length).toBe(2 << 20);
    expect(written).toBe(true);
  },
);

simulate('data that comes with the last ACK of the handshake is delivered', async ({ network, server, client }) => {
  const listener = server.net.createServer().listen(7);
  client.net.connect(7, SERVER).write('early');
  const [peer] = await once(listener, 'connection');
  const acceptedAt = network.now;
  expect(String(await once(peer, 'data'))).toBe('early');
  expect(network.now - acceptedAt).toBeLessThan(1);
});

simulate('errors of connect', async ({ network, server, client }) => {
  const failure = (host) => errorOf(client.net.connect(7, host));
  const expected = (code, address) => ({ code, syscall: 'connect', address, port: 7 });
  expect(await failure(SERVER)).toMatchObject(expected('ECONNREFUSED', SERVER));
  expect(await failure(NOBODY)).toMatchObject(expected('EHOSTUNREACH', NOBODY));
  expect(await failure('10.1.0.1')).toMatchObject(expected('ENETUNREACH', '10.1.0.1'));
  expect((await failure('fd00::1')).code).toBe('EAFNOSUPPORT');
  const refused = client.net.connect(7, SERVER);
  await errorOf(refused);
  expect(refused.remotePort).toBeUndefined();
  network.partition(server);
  expect(await errorOf(client.net.connect(7, SERVER).setUserTimeout(2000))).toMatchObject(
    expected('ETIMEDOUT', SERVER),
  );
});

simulate('keepalive finds a peer that is gone', async ({ network, server, connect }) => {
  const { socket } = await connect();
  network.partition(server);
  const error = await errorOf(socket.setKeepAlive({ enable: true, initialDelay: 1000 }));
  expect([error.syscall, error.code]).toEqual(['read', expect.stringMatching(/^(ETIMEDOUT|EHOSTUNREACH)$/)]);
});

simulate('a time-out counts from the last activity, on virtual time', async ({ network, connect }) => {
  const { socket, peer } = await connect();
  const start = network.now;
  void network.sleep(600).then(() => peer.write('x'));
  await once(socket.setTimeout(1000), 'timeout');
  expect(network.now - start).toBeCloseTo(1610, 0);
});

simulate('the look-up of an abandoned connect opens nothing', async ({ network, server, client }) => {
  server.net.createServer().listen(7);
  const lookup = (_host, _options, done) => network.sleep(5).then(() => done(null, NOBODY, 4));
  const socket = client.net.connect({ port: 7, host: 'slow.test', lookup });
  await closed(socket.destroy());
  await once(socket.connect(7, SERVER), 'connect');
  expect(client.sockets().map((each) => each.remoteAddress)).toEqual([SERVER]);
});

simulate('block lists', async ({ server, client }) => {
  const blockList = new client.net.BlockList();
  blockList.addRange(SERVER, CLIENT);
  expect((await errorOf(client.net.connect({ port: 7, host: SERVER, blockList }))).code).toBe('ERR_IP_BLOCKED');
  Object.assign(server.net.createServer(expect.unreachable), { blockList }).listen(7);
  expect(await buffer(client.net.connect(7, SERVER))).toHaveLength(0);
});

simulate('a bad argument throws at once, and names itself', ({ client: { net } }) => {
  expect(() => net.connect({ path: '/socket' })).toThrow('"options.path"');
  expect(() => new net.Socket({ fd: 0 })).toThrow('"options.fd"');
  expect(() => net.connect({ port: 7, host: 1 })).toThrow('"options.host"');
  expect(() => net.connect({ port: 7, localPort: -1 })).toThrow('"options.localPort"');
  expect(() => net.connect({ port: 7, timeout: -1 })).toThrow('"options.timeout"');
  expect(() => net.createServer().listen({ fd: 3 })).toThrow('"options.fd"');
  expect(() => new net.Socket().writeMbuf(Buffer.alloc(1))).toThrow('"chain"');
});

simulate('a writer that waits for mbufs still times out', async ({ network, connect }) => {
  const { socket } = await connect();
  const start = network.now;
  configureMbufs({ allocationFailureRate: 1 });
  socket.write('x');
  await once(socket.setTimeout(1000), 'timeout');
  expect(network.now - start).toBeCloseTo(1000, 0);
});

simulate('a request that comes with the handshake is acknowledged by its reply', async ({ server, client }) => {
  server.net.createServer((socket) => socket.pipe(socket)).listen(7);
  const socket = client.net.connect(7, SERVER);
  socket.write('hello');
  await once(socket, 'data');
  expect(server.statistics().tcp.segmentsSent).toBe(2);
});
