// TLS, HTTP and HTTP/2 on top of a socket: Node's native code takes the stream over, and has habits of its own.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { buffer, text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { defer } from '../support/index.js';
import { event, HOST, onBoth, onOwnStack, record } from './both.js';
import { makeCertificate } from './tap.js';

const { credentials } = await makeCertificate();
const secure = (socket) => tls.connect({ socket, rejectUnauthorized: false });

onBoth((sockets) => {
  const session = (port: number) => {
    const opened = http2.connect(`http://${HOST}`, { createConnection: () => sockets.connect(port) });
    defer(() => opened.destroy());
    return opened;
  };

  test('a request that is aborted after a promise reports AbortError', async () => {
    const port = await sockets.serve(http.createServer());
    const controller = new AbortController();
    const socket = sockets.connect(port);
    const request = http.request({ createConnection: () => socket, signal: controller.signal, method: 'POST' });
    await once(socket, 'connect');
    request.write('x');
    await null;
    controller.abort();
    expect((await once(request, 'error'))[0].name).toBe('AbortError');
  });

  test('a request that is paused until its response has ended keeps its body', async () => {
    const server = http.createServer();
    const body = new Promise((resolve) => {
      server.on('request', (request, response) => {
        let length = 0;
        request.on('data', (data) => (length += data.length)).on('end', () => resolve(length));
        request.once('data', () => request.pause() && response.end(() => request.resume()));
      });
    });
    const client = sockets.connect(await sockets.serve(server)).resume();
    client.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 3000\r\n\r\n${'x'.repeat(1000)}`);
    await once(client, 'data');
    client.write('x'.repeat(2000));
    expect(await body).toBe(3000);
  });

  test('a request that is refused by its head gets its answer, and no reset', async () => {
    const client = sockets.connect(await sockets.serve(http.createServer()));
    const events = record(client, ['data', 'end']);
    client.write('POST / HTTP/1.1\r\nBad Name: a\r\nContent-Length: 4\r\n\r\nbody');
    expect(await events).toEqual([expect.stringMatching(/^data HTTP\/1.1 400/), 'end', 'close']);
  });

  test('HTTP/2 to a closed port gives only the error', async () => {
    const events = record(session(await sockets.closedPort()), ['connect']);
    expect(await events).toEqual(['error ECONNREFUSED', 'close']);
  });

  test('an HTTP/2 response arrives though its socket is destroyed right after', async () => {
    const server = http2.createServer((_request, response) => {
      response.end('all of it');
      setImmediate(() => socket.destroy());
    });
    let socket;
    server.on('connection', (accepted) => (socket = accepted));
    const client = session(await sockets.serve(server)).on('error', () => {});
    expect(await text(client.request())).toBe('all of it');
  });

  test('so does a GOAWAY', async () => {
    const server = http2.createServer().on('stream', (stream) => stream.on('error', () => {}).session.destroy(7));
    server.on('sessionError', () => {});
    const client = session(await sockets.serve(server)).on('error', () => {});
    client.request().on('error', () => {});
    expect((await event(client, 'goaway'))[0]).toBe(7);
  });

  test('HTTP/2 carries many frames, and frames that arrive in pieces', async () => {
    const echo = http2.createServer((request, response) => request.pipe(response));
    const port = await sockets.serve(echo);
    const dribble = (near) => {
      const far = sockets.connect(port, { noDelay: true }).on('error', () => {});
      far.pipe(near.on('error', () => {}));
      near.on('data', async (data) => {
        near.pause();
        for (let at = 0; at < data.length; at += 1 + (at % 997)) {
          await new Promise((resolve) =>
            far.write(data.subarray(at, at + 1 + (at % 997)), () => setImmediate(resolve)),
          );
        }
        near.resume();
      });
    };
    const sent = Buffer.alloc(200_000, 'abcdefg');
    for (const each of [port, (await sockets.listen({}, dribble)).port]) {
      expect(sent.equals(await buffer(session(each).request({ ':method': 'POST' }).end(sent)))).toBe(true);
    }
  });

  test('TLS that is ended before its handshake gives no error', async () => {
    const port = await sockets.serve(tls.createServer(credentials, (peer) => peer.resume()));
    const events = record(secure(sockets.connect(port)).end().resume(), ['secureConnect']);
    expect(await events).toEqual(['secureConnect', 'close']);
  });

  test('TLS on a socket that connects only afterwards', async () => {
    const port = await sockets.serve(tls.createServer(credentials, (peer) => peer.end('hello')));
    const socket = new sockets.net.Socket();
    const client = secure(socket);
    socket.connect(port, HOST);
    expect(await text(client)).toBe('hello');
  });

  test('TLS starts in the middle of a conversation', async () => {
    const { client, peer } = await sockets.pair();
    client.write('STARTTLS');
    await once(peer, 'data');
    const server = new tls.TLSSocket(peer, { isServer: true, ...credentials });
    server.pipe(server);
    expect(await text(secure(client).end('secret'))).toBe('secret');
  });
});

test('closing the stack under two TLS writes gives no error', async () => {
  const { sockets, stack } = onOwnStack();
  const client = secure(sockets.connect(await sockets.serve(tls.createServer(credentials))));
  await once(client, 'secureConnect');
  const events = record(client, []);
  client.write('one');
  client.write('two');
  await stack.close();
  expect(await events).toEqual(['close']);
});
