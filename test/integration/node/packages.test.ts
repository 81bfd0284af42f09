// stack.use on the simulator, with packages that know nothing of it. In a namespace, in case something slips out.
import dgram from 'node:dgram';
import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import dnsPacket from 'dns-packet';
import express from 'express';
import fastify from 'fastify';
import { Redis } from 'ioredis';
import pg from 'pg';
import * as undici from 'undici';
import { expect, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { CLIENT, errorOf, SERVER, simulate } from '../../stack/node/hosts.js';

const URL = `http://${SERVER}/`;
const earlyLookup = promisify(dns.lookup);
const whoAsks = ({ socket }, response) => response.end(socket.remoteAddress);
const fetchText = async (url = URL, fetcher = fetch) => (await fetcher(url)).text();
const getText = async (url = URL) => text((await once(http.get(url), 'response'))[0]);

simulate('gives what its task gives, and refuses what is no task', async ({ client }) => {
  expect([client.use(() => 1), await client.use(async () => 2)]).toEqual([1, 2]);
  expect(() => client.use()).toThrow('"task"');
});

simulate('fetch, and express by its own listen', async ({ server, client }) => {
  await server.use(() => once(express().get('/', whoAsks).listen(80), 'listening'));
  expect(await client.use(fetchText)).toBe(CLIENT);
});

simulate('fastify by its own listen', async ({ server, client }) => {
  const app = fastify().get('/', async ({ ip }) => ip);
  await server.use(() => app.listen({ port: 80, host: SERVER }));
  expect(await client.use(getText)).toBe(CLIENT);
  await app.close();
});

simulate('ws', async ({ server, client }) => {
  server.use(() =>
    new WebSocketServer({ port: 80 }).on('connection', (socket, { socket: plain }) => socket.send(plain.remoteAddress)),
  );
  const socket = client.use(() => new WebSocket(`ws://${SERVER}`));
  expect(String((await once(socket, 'message'))[0])).toBe(CLIENT);
});

simulate('pg', async ({ server, client }) => {
  const message = (type, body) => Buffer.from(`${type}\0\0\0${String.fromCharCode(4 + body.length)}${body}`, 'latin1');
  const ready = message('Z', 'I');
  const answers = [
    [message('R', '\0\0\0\0'), ready],
    [message('C', 'DELETE 3\0'), ready],
  ];
  server.net
    .createServer((socket) => socket.on('data', () => socket.write(Buffer.concat(answers.shift() ?? []))))
    .listen(5432);
  const database = new pg.Client({ host: SERVER, user: 'test' });
  await client.use(() => database.connect());
  expect((await database.query('DELETE FROM things')).rowCount).toBe(3);
  await database.end();
});

simulate('ioredis, which also connects again by itself', async ({ server, client }) => {
  const answer = (socket) =>
    socket.on('data', (data) => {
      for (const [, name] of String(data).matchAll(/\*\d+\r\n\$\d+\r\n(\w+)/g)) {
        if (name === 'ping') socket.end(`+${socket.remoteAddress}\r\n`);
        else socket.write('+OK\r\n');
      }
    });
  server.net.createServer(answer).listen(6379);
  const redis = client.use(
    () => new Redis({ host: SERVER, protocol: 2, enableReadyCheck: false, retryStrategy: () => 1 }),
  );
  expect([await redis.ping(), await redis.ping()]).toEqual([CLIENT, CLIENT]);
  redis.disconnect();
});

simulate('gRPC clients, each with its own connection, and a server', async ({ network, server, client }) => {
  const [serialize, deserialize] = [Buffer.from, String];
  const service = new grpc.Server();
  service.register('/Test/Who', (call, done) => done(null, call.getPeer()), serialize, deserialize, 'unary');
  const credentials = grpc.ServerCredentials.createInsecure();
  await server.use(() => new Promise((resolve) => service.bindAsync('0.0.0.0:50051', credentials, resolve)));
  const ask = () => {
    const stub = new grpc.Client(`${SERVER}:50051`, grpc.credentials.createInsecure());
    onTestFinished(() => stub.close());
    return promisify(stub.makeUnaryRequest).call(stub, '/Test/Who', serialize, deserialize, 'who?');
  };
  expect(await client.use(ask)).toContain(`${CLIENT}:`);
  expect(await network.host('10.0.0.3/24').use(ask)).toContain('10.0.0.3:');
  service.forceShutdown();
});

simulate('net, http2 and dgram', async ({ server, client }) => {
  server.use(() => {
    net.createServer((socket) => socket.end(socket.remoteAddress)).listen(7);
    http2.createServer(whoAsks).listen(80);
    const echo = dgram.createSocket('udp4', (_data, { address, port }) => echo.send(address, port, address)).bind(7);
  });
  await client.use(async () => {
    expect(await text(net.connect(7, SERVER))).toBe(CLIENT);
    expect(await text(http2.connect(URL).request())).toBe(CLIENT);
    const socket = dgram.createSocket('udp4');
    socket.send('who?', 7, SERVER);
    expect(String((await once(socket, 'message'))[0])).toBe(CLIENT);
  });
});

simulate("a server's handlers are on its stack too", async ({ network, server, client }) => {
  const back = network.host('10.0.0.3/24');
  back.use(() => http.createServer(whoAsks).listen(80));
  server.use(() =>
    http.createServer(async (_, response) => response.end(await fetchText('http://10.0.0.3/'))).listen(80),
  );
  expect(await client.use(fetchText)).toBe(SERVER);
});

simulate('no pooled connection passes from one stack to another', async ({ network, server, client }) => {
  const other = network.host('10.0.0.3/24');
  let connections = 0;
  server.use(() =>
    http
      .createServer(whoAsks)
      .on('connection', () => connections++)
      .listen(80),
  );
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  const queued = async () => text((await once(http.get(URL, { agent }), 'response'))[0]);
  const dispatcher = new undici.Agent();
  const dispatched = async () => (await undici.request(URL, { dispatcher })).body.text();
  for (const ask of [getText, queued, dispatched, () => fetchText(), () => fetchText(URL, undici.fetch)]) {
    for (const host of [client, other, client, other]) {
      expect(await host.use(ask)).toBe(host === client ? CLIENT : '10.0.0.3');
      await network.sleep(1);
    }
  }
  expect(connections).toBeLessThanOrEqual(10);
  const answers = await Promise.all([client, other, client, other].map((host) => host.use(queued)));
  expect(answers).toEqual([CLIENT, '10.0.0.3', CLIENT, '10.0.0.3']);
});

simulate('a pool that cannot be kept apart fails the request', async ({ network, server, client }) => {
  server.use(() => http.createServer(whoAsks).listen(80));
  const pool = new undici.Client(URL);
  const ask = async () => (await pool.request({ method: 'GET', path: '/' })).body.text();
  expect(await client.use(ask)).toBe(CLIENT);
  await network.sleep(1);
  await expect(network.host('10.0.0.3/24').use(ask)).rejects.toMatchObject({ code: 'EPERM' });
});

simulate('a DNS query fails on a stack that has no name server', async ({ client }) => {
  await client.use(async () => {
    expect(dns.getServers()).toEqual([]);
    await expect(dns.promises.resolve4('server.test')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(await dns.promises.lookup('localhost')).toEqual({ address: '127.0.0.1', family: 4 });
  });
});

simulate("names are looked up over the stack, by its servers or by a resolver's own", async ({ server, client }) => {
  const names = server.dgram.createSocket('udp4').bind(53);
  const usedEdns = [];
  names.on('message', (message, { address, port }) => {
    const { id, questions, additionals } = dnsPacket.decode(message);
    usedEdns.push(additionals.length > 0);
    const answers = [{ name: questions[0].name, type: 'A', ttl: 60, data: SERVER }];
    names.send(dnsPacket.encode({ type: 'response', id, questions, answers }), port, address);
  });
  server.use(() => http.createServer(whoAsks).listen(80));
  await client.use(async () => {
    const own = new dns.promises.Resolver();
    own.setServers([SERVER]);
    expect(await own.resolveAny('web.test')).toEqual([{ type: 'A', address: SERVER, ttl: 60 }]);
    expect(usedEdns).toEqual([false]);
    const before = client.dns.getServers();
    dns.setServers([SERVER]);
    expect([before, client.dns.getServers()]).toEqual([[], [SERVER]]);
    expect(await fetchText('http://web.test/')).toBe(CLIENT);
    expect(await earlyLookup('web.test')).toEqual({ address: SERVER, family: 4 });
    expect(await dns.promises.lookup('web.test', { all: true })).toEqual([{ address: SERVER, family: 4 }]);
    expect(await dns.promises.resolve4('web.test', { ttl: true })).toEqual([{ address: SERVER, ttl: 60 }]);
  });
  expect(dns.getServers()).not.toContain(SERVER);
});

simulate('on a closed stack everything fails', async ({ client }) => {
  await client.close();
  await client.use(async () => {
    expect((await errorOf(net.connect(7, '127.0.0.1'))).code).toBe('ENETDOWN');
    expect((await errorOf(net.createServer().listen(0, '127.0.0.1'))).code).toBe('ENETDOWN');
    expect((await errorOf(dgram.createSocket('udp4').bind(0, '127.0.0.1'))).code).toBe('ENETDOWN');
  });
});
