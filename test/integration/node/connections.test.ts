import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { Socket as NodeSocket } from 'node:net';
import { text } from 'node:stream/consumers';
import { inherits } from 'node:util';
import { expect, test } from 'vitest';
import { codeOf, event, HOST, onBoth, record } from './both.js';

onBoth((sockets) => {
  const { net } = sockets;
  const stateOf = ({ connecting, pending, readyState, destroyed }) => ({ connecting, pending, readyState, destroyed });

  test('a conversation, event by event', async () => {
    let served;
    const { port } = await sockets.listen({}, (socket) => {
      served = record(socket.once('data', () => socket.write('pong')));
    });
    const client = sockets.connect(port);
    const events = record(client);
    client.write('ping', events.note('written'));
    client.once('data', () => client.end());
    expect(await events).toEqual(['connect', 'written', 'ready', 'data pong', 'finish', 'end', 'close']);
    expect(await served).toEqual(['data ping', 'end', 'finish', 'close']);
    expect([client.bytesRead, client.bytesWritten]).toEqual([4, 4]);
  });

  test('properties, from new to closed', async () => {
    const { server, port } = await sockets.listen();
    const client = new net.Socket();
    expect(stateOf(client)).toEqual({ connecting: false, pending: true, readyState: 'open', destroyed: false });
    expect([client.address(), client.bufferSize, client.timeout]).toEqual([{}, undefined, undefined]);
    client.connect(port, HOST).write('é');
    client.write('00ff', 'hex');
    expect(stateOf(client)).toEqual({ connecting: true, pending: true, readyState: 'opening', destroyed: false });
    expect([client.remoteAddress, client.bytesWritten]).toEqual([undefined, 4]);

    const [[peer]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
    expect(stateOf(client)).toEqual({ connecting: false, pending: false, readyState: 'open', destroyed: false });
    expect(client.address()).toEqual({ address: HOST, family: 'IPv4', port: peer.remotePort });
    expect([client.remoteAddress, client.remotePort, client.remoteFamily]).toEqual([HOST, port, 'IPv4']);
    expect([peer.localAddress, peer.localPort, peer.localFamily]).toEqual([HOST, port, 'IPv4']);
    expect(peer.server).toBe(server);
    expect(peer).toBeInstanceOf(net.Socket);
    expect(client.end().readyState).toBe('readOnly');

    await once(client.destroy(), 'close');
    expect(stateOf(client)).toEqual({ connecting: false, pending: true, readyState: 'closed', destroyed: true });
    expect([client.localPort, client.remotePort]).toEqual([undefined, port]);
  });

  test('every call form connects', async () => {
    const { port } = await sockets.listen({}, (socket) => socket.end());
    const forms = [[port], [String(port), HOST], [{ port }], [{ port, host: '0.0.0.0', lookup: null }]];
    for (const form of forms) {
      const socket = await new Promise((resolve) => {
        const opening = net.createConnection(...form, () => resolve(opening));
      });
      expect(socket.remotePort).toBe(port);
      await once(socket.resume(), 'close');
    }
    expect(net.createConnection).toBe(net.connect);
  });

  test('setters chain, before and after connecting', async () => {
    const { client } = await sockets.pair({ noDelay: true, keepAlive: true }, { noDelay: true, keepAlive: true });
    for (const socket of [new net.Socket(), client]) {
      expect(socket.setNoDelay().setKeepAlive(true, 5000).setTimeout(0).unref().ref()).toBe(socket);
    }
  });

  test('a refused connection', async () => {
    const port = await sockets.closedPort();
    const client = sockets.connect(port);
    const events = record(client, ['connectionAttempt', 'connectionAttemptFailed', 'connect']);
    client.write('lost', events.note('written'));
    const [error] = await once(client, 'error');
    expect({ ...error }).toEqual({ errno: -111, code: 'ECONNREFUSED', syscall: 'connect', address: HOST, port });
    expect(error.message).toBe(`connect ECONNREFUSED ${HOST}:${port}`);
    expect((await events).toSorted()).toEqual([
      'close true',
      'connectionAttempt',
      'connectionAttemptFailed',
      'error ECONNREFUSED',
      'written ERR_SOCKET_CLOSED_BEFORE_CONNECTION',
    ]);
  });

  test('port 0 refuses', async () => {
    expect(await record(sockets.connect(0))).toEqual(['error ECONNREFUSED', 'close true']);
  });

  test('connecting again on every failure leaves the event loop running', async () => {
    let loopRan = false;
    let attempts = 0;
    setImmediate(() => (loopRan = true));
    // This namespace has only its loopback interface, so there is no route.
    while (!loopRan && attempts++ < 1000) {
      expect(await record(sockets.connect(80, { host: '10.77.0.9' }))).toEqual(['error ENETUNREACH', 'close true']);
    }
    expect(loopRan).toBe(true);
  });

  test('a closed socket connects again', async () => {
    const { port } = await sockets.listen({}, (socket) => socket.end('hello'));
    const client = sockets.connect(await sockets.closedPort());
    await record(client);
    for (let round = 0; round < 2; round++) {
      const events = record(client.connect(port, HOST).resume(), ['connect', 'data', 'end']);
      expect(await events).toEqual(['connect', 'data hello', 'end', 'close']);
      expect(client.bytesRead).toBe(5);
    }
  });

  test('localAddress and localPort', async () => {
    const { peer, port } = await sockets.pair({}, { localAddress: HOST, localPort: 4001 });
    expect(peer.remotePort).toBe(4001);
    const [foreign] = await once(sockets.connect(port, { localAddress: '10.77.0.9' }), 'error');
    expect(foreign).toMatchObject({ code: 'EADDRNOTAVAIL', syscall: 'bind', address: '10.77.0.9' });
    const [taken] = await once(sockets.connect(port, { localAddress: HOST, localPort: port }), 'error');
    expect(taken).toMatchObject({ code: 'EADDRINUSE', address: HOST, port });
  });

  test('a name goes through lookup', async () => {
    const { port } = await sockets.listen();
    const answer = (error, address?) => (_host, _options, done) => setImmediate(done, error, address, 4);
    const connect = (lookup) => sockets.connect(port, { host: 'server.test', family: 4, lookup });
    const client = connect(answer(null, HOST));
    expect(await once(client, 'lookup')).toEqual([null, HOST, 4, 'server.test']);
    await once(client, 'connect');
    const notFound = Object.assign(new Error('no such name'), { code: 'ENOTFOUND' });
    expect(await record(connect(answer(notFound)))).toEqual(['error ENOTFOUND', 'close true']);
    expect(await record(connect(answer(null, 'junk')))).toEqual(['error ERR_INVALID_IP_ADDRESS', 'close true']);
  });

  test('a signal aborts, before connecting and after', async () => {
    const controller = new AbortController();
    const { client, port } = await sockets.pair({}, { signal: controller.signal });
    const events = record(client);
    controller.abort();
    expect(await events).toEqual(['error ABORT_ERR', 'close true']);
    const [error] = await once(sockets.connect(port, { signal: controller.signal }), 'error');
    expect(error.name).toBe('AbortError');
  });

  test('destroy while connecting', async () => {
    const { port } = await sockets.listen();
    expect(await record(sockets.connect(port).destroy())).toEqual(['close']);
  });

  test('destroy after a write and a promise gives the error, and then close', async () => {
    const { client } = await sockets.pair();
    const events = record(client, []);
    client.write('x');
    await null;
    client.destroy(Object.assign(new Error('mine'), { code: 'MINE' }));
    expect(await events).toEqual(['error MINE', 'close true']);
  });

  test('the classes work as plain functions, and as parents', async () => {
    function Old() {
      net.Socket.call(this);
    }
    inherits(Old, net.Socket);
    class New extends net.Socket {}
    const server = net.Server((socket) => socket.end('hello')).listen(0, HOST);
    await once(server, 'listening');
    for (const socket of [net.Socket(), new net.Stream(), new Old(), new New()]) {
      expect(await text(socket.connect(server.address().port, HOST))).toBe('hello');
      expect(socket).toBeInstanceOf(NodeSocket);
    }
    expect([new Old() instanceof Old, new New() instanceof New]).toEqual([true, true]);
    server.close();
  });

  test('a time-out is only an event, and 0 cancels it', async () => {
    const { client, peer } = await sockets.pair();
    const events = record(peer.setTimeout(1).setTimeout(0));
    await event(client.setTimeout(20), 'timeout');
    expect([client.timeout, client.destroyed]).toEqual([20, false]);
    peer.destroy();
    expect(await events).toEqual(['close']);
  });

  test('both ends are published to diagnostics_channel', async () => {
    const seen = [];
    const note = ({ socket }) => seen.push(socket);
    const names = ['net.client.socket', 'net.server.socket'];
    for (const name of names) subscribe(name, note);
    const { client, peer } = await sockets.pair();
    for (const name of names) unsubscribe(name, note);
    expect(seen.map((socket) => [client, peer].indexOf(socket))).toEqual([0, 1]);
  });

  test('events keep the asynchronous context of their socket', async () => {
    const storage = new AsyncLocalStorage();
    const { port } = await sockets.listen({}, (socket) => socket.end('x'));
    const client = storage.run('mine', () => sockets.connect(port));
    const seen = [];
    for (const name of ['connect', 'data', 'end', 'close']) client.on(name, () => seen.push(storage.getStore()));
    await once(client, 'close');
    expect(seen).toEqual(['mine', 'mine', 'mine', 'mine']);
  });

  test.each([
    ['TypeError ERR_MISSING_ARGS', () => net.connect({})],
    ['RangeError ERR_SOCKET_BAD_PORT', () => net.connect(65_536)],
    ['TypeError ERR_INVALID_ARG_TYPE', () => net.connect({ port: true })],
    ['TypeError ERR_INVALID_IP_ADDRESS', () => net.connect({ port: 1, localAddress: 'here' })],
    ['TypeError ERR_INVALID_ARG_TYPE', () => net.connect({ port: 1, host: 'server.test', lookup: 1 })],
    ['TypeError ERR_INVALID_ARG_TYPE', () => net.connect({ port: 1, signal: 1 })],
    ['TypeError ERR_INVALID_ARG_TYPE', () => new net.Socket({ keepAliveInitialDelay: '1' })],
    ['TypeError ERR_INVALID_ARG_VALUE', () => new net.Socket({ objectMode: true })],
    ['RangeError ERR_OUT_OF_RANGE', () => new net.Socket().setTimeout(-1)],
    ['TypeError ERR_INVALID_ARG_TYPE', () => new net.Socket().setTimeout(1, 'callback')],
    ['TypeError ERR_INVALID_ARG_TYPE', () => new net.Socket().write(1)],
  ])('%s from %s', (expected, call) => expect(codeOf(call)).toBe(expected));
});
