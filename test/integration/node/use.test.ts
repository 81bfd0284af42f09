// Where stack.use ends and the kernel begins.
import dgram from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import os from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { MockAgent, request } from 'undici';
import { expect, test } from 'vitest';
import { Network } from '../../../drivers/sim/index.js';
import { Stack } from '../../../index.js';
import { defer, HOST_ADDRESS, run, STACK_ADDRESS, temporaryFolder } from '../support/index.js';
import { HOST, onOwnStack } from './both.js';
import { curl, listenOnKernel, makeCertificate, tapStack } from './tap.js';

const { credentials, certFile } = await makeCertificate();
const whoAsks = ({ socket }, response) => response.end(socket.remoteAddress);
const get = async (module, url, options = {}) => text((await once(module.get(url, options), 'response'))[0]);

test('the same call goes over the stack inside, and over the kernel outside', async () => {
  const stack = await tapStack();
  const plain = `http://${HOST_ADDRESS}:${await listenOnKernel(http.createServer(whoAsks))}`;
  const secure = `https://${HOST_ADDRESS}:${await listenOnKernel(https.createServer(credentials, whoAsks))}`;
  const asks = [() => get(http, plain), () => get(https, secure, credentials), async () => (await fetch(plain)).text()];
  for (const ask of asks) {
    expect([await ask(), await stack.use(ask), await ask()]).toEqual([HOST_ADDRESS, STACK_ADDRESS, HOST_ADDRESS]);
  }
});

test('an agent that names its own pools keeps them apart too', async () => {
  const stack = await tapStack();
  const url = `http://${HOST_ADDRESS}:${await listenOnKernel(http.createServer(whoAsks))}`;
  class OnePool extends http.Agent {
    getName() {
      return 'all';
    }
  }
  const agent = new OnePool({ keepAlive: true });
  defer(() => agent.destroy());
  const ask = () => get(http, url, { agent });
  expect([await ask(), await stack.use(ask), await ask()]).toEqual([HOST_ADDRESS, STACK_ADDRESS, HOST_ADDRESS]);
});

test("undici's MockAgent keeps its mocks", async () => {
  const dispatcher = new MockAgent();
  dispatcher.get('http://mock.test').intercept({ path: '/' }).reply(200, 'mocked');
  const { body } = await onOwnStack().stack.use(() => request('http://mock.test/', { dispatcher }));
  expect(await body.text()).toBe('mocked');
});

test('when the stack is closed from outside, the handlers of `close` and `error` are still inside', async () => {
  const stack = new Stack();
  const seen = [];
  const note = () => seen.push('lo' in os.networkInterfaces() ? 'host' : 'stack');
  await stack.use(async () => {
    const [busy, idle] = [7, 8].map((port) => net.createServer().listen(port).on('close', note));
    dgram.createSocket('udp4').bind(7).on('close', note);
    net.connect({ port: 7, host: 'slow.test', lookup: () => {} }).on('error', note);
    net.connect(7, HOST).on('close', note);
    await Promise.all([once(idle, 'listening'), once(busy, 'connection')]);
  });
  await stack.close();
  expect(seen).toEqual(new Array(5).fill('stack'));
});

test('name servers that were chosen before the first call hold, until others are chosen inside', async () => {
  const program = `
    import dns from 'node:dns';
    import { Stack } from 'tapstack';
    const [own, plain] = [new dns.Resolver(), new dns.Resolver()];
    own.setServers(['10.9.0.1']);
    dns.setServers(['10.9.0.2']);
    const show = () => console.log(...[own, plain, dns, dns.promises].flatMap((each) => each.getServers()));
    new Stack({ dns: ['10.9.0.3'] }).use(() => {
      show();
      dns.setServers(['10.9.0.4']);
      show();
    });
    console.log(...dns.getServers());`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', program]);
  expect(stdout).toBe('10.9.0.1 10.9.0.3 10.9.0.2 10.9.0.2\n10.9.0.1 10.9.0.4 10.9.0.4 10.9.0.4\n10.9.0.2\n');
});

test.each([
  ['refuses', '10.0.0.2'],
  ['is silent', '10.0.0.9'],
])("TLS goes on to a name's second address if the first %s", async (_name, first) => {
  const network = new Network({ timers: 'virtual' });
  defer(() => network.close());
  const [server, client] = [network.host('10.0.0.1/24'), network.host('10.0.0.2/24')];
  const addresses = [first, '10.0.0.1'].map((address) => ({ address, family: 4 }));
  const options = { ...credentials, lookup: (_host, _options, done) => setImmediate(done, null, addresses) };
  Object.assign(options, { checkServerIdentity: () => undefined });
  server.use(() => http2.createSecureServer({ ...credentials, allowHTTP1: true }, whoAsks).listen(443));
  const asks = [
    () => get(https, 'https://web.test', options),
    () => get(https, 'https://web.test', { ...options, agent: client.httpsAgent() }),
    () => text(http2.connect('https://web.test', options).request()),
  ];
  for (const ask of asks) expect(await network.run(() => client.use(ask))).toBe('10.0.0.2');
});

test('a server that listens inside answers curl', async () => {
  const stack = await tapStack();
  await stack.use(() => once(https.createServer(credentials, whoAsks).listen(443), 'listening'));
  expect((await curl('--cacert', certFile, `https://${STACK_ADDRESS}`)).stdout).toBe(HOST_ADDRESS);
});

test("nothing reaches the host's loopback, not even from a socket that was made outside", async () => {
  const { stack } = onOwnStack();
  const server = net.createServer(expect.unreachable).listen(0, HOST);
  defer(() => server.close());
  await once(server, 'listening');
  const { port } = server.address();
  const [plain, secure, udp] = [new net.Socket(), new tls.TLSSocket(undefined), dgram.createSocket('udp4')];
  const failure = async (socket) => (await once(socket, 'error'))[0].code;
  await stack.use(async () => {
    for (const host of [HOST, 'localhost']) {
      expect(await failure(net.connect(port, host))).toBe('ECONNREFUSED');
      expect(await failure(tls.connect(port, host))).toBe('ECONNREFUSED');
    }
    expect(await failure(plain.connect(port, HOST))).toBe('ECONNREFUSED');
    expect(await failure(secure.connect(port, HOST))).toBe('EPERM');
    await expect(fetch(`http://${HOST}:${port}`)).rejects.toMatchObject({ cause: { code: 'ECONNREFUSED' } });
    await new Promise((resolve) => udp.send('x', port, HOST, resolve));
    expect(() => net.createServer().listen({ fd: 0 })).toThrow('"options.fd"');
  });
  expect(stack.statistics().udp.sent).toBe(1);
});

test("no name is asked of the host's name server, and /etc/hosts still counts", async () => {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'hosts'), '10.1.2.3 listed.test\n');
  writeFileSync(join(folder, 'resolv.conf'), `nameserver ${HOST}\n`);
  const program = `
    import dgram from 'node:dgram';
    import dns from 'node:dns';
    import { once } from 'node:events';
    import net from 'node:net';
    import { promisify } from 'node:util';
    import { Stack } from 'tapstack';
    let asked = 0;
    const server = dgram.createSocket('udp4', (query, { port, address }) => {
      asked++;
      server.send(query.fill(0x81, 2, 3).fill(0x83, 3, 4), port, address); // no such name
    });
    await once(server.bind(53, '${HOST}').unref(), 'listening');
    const calls = [
      promisify(dns.lookup).bind(null, 'other.test'),
      () => dns.promises.lookup('other.test'),
      () => dns.promises.lookupService('10.9.9.9', 80),
      () => dns.promises.resolve4('other.test'),
      () => once(net.connect(80, 'other.test'), 'connect'),
      () => fetch('http://other.test/'),
      () => dns.promises.lookup('listed.test').then(({ address }) => address),
      () => dns.promises.lookupService('10.1.2.3', 80).then(({ hostname }) => hostname),
    ];
    const callAll = () => Promise.all(calls.map((call) => call().catch((error) => (error.cause ?? error).code)));
    console.log(...(await new Stack().use(callAll)), asked);
    await callAll();
    console.log(asked > 0);`;
  const script = 'for file in hosts resolv.conf; do mount --bind "$0/$file" /etc/$file; done; exec "$@"';
  const node = [process.execPath, '--input-type=module', '-e', program];
  const { stdout } = await run('unshare', ['--mount', 'sh', '-ec', script, folder, ...node]);
  expect(stdout).toBe('EAI_AGAIN EAI_AGAIN ENOTFOUND ECONNREFUSED EAI_AGAIN EAI_AGAIN 10.1.2.3 listed.test 0\ntrue\n');
});

test("Unix sockets stay the kernel's", async () => {
  const { stack } = onOwnStack();
  const socketPath = join(temporaryFolder(), 'socket');
  const server = http.createServer((_, response) => response.end('hello'));
  await stack.use(async () => {
    await once(server.listen(socketPath), 'listening');
    expect(await get(http, 'http://localhost', { socketPath })).toBe('hello');
  });
  server.close();
  expect(stack.statistics().tcp.segmentsSent).toBe(0);
});

test("Node's modules are not touched before the first call", async () => {
  const program = `
    import dgram from 'node:dgram';
    import dns from 'node:dns';
    import http from 'node:http';
    import net from 'node:net';
    import tls from 'node:tls';
    const holders = [dns, net, ...[net.Socket, net.Server, tls.TLSSocket, dgram.Socket, http.Agent].map((c) => c.prototype)];
    const members = () => holders.flatMap((each) => Object.values(Object.getOwnPropertyDescriptors(each)).map((d) => d.value));
    const before = members();
    const isSame = () => members().every((member, index) => member === before[index]);
    const stack = new (await import('tapstack')).Stack();
    stack.net.connect(7).on('error', () => {});
    console.log(isSame(), stack.use(isSame));`;
  expect((await run(process.execPath, ['--input-type=module', '-e', program])).stdout).toBe('true false\n');
});
