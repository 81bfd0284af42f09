// Whole programs on the built package: the examples, and when a process exits.
import { expect, test } from 'vitest';
import { run, spawn } from '../support/index.js';
import { curl } from './tap.js';

const example = (name: string) => ['--import', 'tsx', `examples/${name}.ts`];

test('the web server example serves, and exits on a signal', async () => {
  const server = spawn(process.execPath, example('web-server'));
  await server.waitForOutput(/curl/);
  expect((await curl('http://10.77.0.2/')).stdout).toBe('Hello, 10.77.0.1\n');
  expect((await server.stop('SIGINT')).code).toBe(0);
});

test.each([
  ['10.0.4.2', ['10.0.1.1', '10.0.2.1', '10.0.3.1']],
  ['fd00:4::2', ['fd00:1::1', 'fd00:2::1', 'fd00:3::1']],
])('the traceroute example shows the routers on the way to %s', async (destination, routers) => {
  const { stdout } = await run(process.execPath, [...example('traceroute'), destination]);
  expect(stdout.match(/(?<=^\d )\S+/gm)).toEqual([...routers, destination]);
});

test('the lossy client example retries through a partition', async () => {
  const { stdout } = await run(process.execPath, example('lossy-client'));
  expect(stdout).toMatch(/^5% loss: try 1 succeeded.*\ncut off for 12 s: try [2-9] succeeded after \d{5} /);
});

test('the partition example passes under node:test', async () => {
  const { stdout } = await run(process.execPath, ['--test-reporter=tap', ...example('partition.test')]);
  expect(stdout).toMatch(/# try \d+ succeeded after 6\d{5} virtual ms[^]*# pass 2\n# fail 0/);
});

test('the driver example joins two stacks', async () => {
  expect((await run(process.execPath, example('own-driver'))).stdout).toBe('Hello, 10.0.0.1\n');
});

const ATTACH = `await stack.attach(tap({ hostAddress: '10.77.0.1/24' }), { address: '10.77.0.2/24' });`;
const SEND_AT_EXIT = `
  const kernel = dgram.createSocket('udp4');
  await new Promise((resolve) => kernel.connect(9, '10.77.0.2', resolve));
  kernel.unref();
  process.on('exit', () => kernel.send('late'));`;
const PAIR = `
  const server = stack.net.createServer({ pauseOnConnect: true }).listen(7).unref();
  const client = stack.net.connect(7, '127.0.0.1');
  const [[peer]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);`;

test.each([
  ['a device', 'held', ATTACH],
  ['a device after unref', 'free', `${ATTACH} stack.unref();`],
  ['a frame unread at exit', 'free', `${ATTACH} stack.unref(); ${SEND_AT_EXIT}`],
  ['a server', 'held', 'stack.net.createServer().listen(7);'],
  ['a UDP socket', 'held', `stack.dgram.createSocket('udp4').bind(7);`],
  ['a connection', 'held', `${PAIR} peer.unref();`],
  ['a paused socket', 'free', `${PAIR} client.unref();`],
  [
    'a socket that the peer has ended',
    'free',
    `${PAIR} peer.allowHalfOpen = true; peer.resume(); client.end().unref();`,
  ],
  [
    'sockets after unref',
    'free',
    `${PAIR} peer.unref(); client.unref(); stack.dgram.createSocket('udp4').bind().unref();`,
  ],
  ['a paused socket that was reset', 'free', `${PAIR} client.resetAndDestroy();`],
  ['TLS after unref', 'free', `${PAIR} peer.unref(); tls.connect({ socket: client }).unref();`],
  ['a closed stack', 'free', `${ATTACH} ${PAIR} client.setTimeout(9000).write('x'); await stack.close();`],
])('with %s the process is %s', async (_name, expected, code) => {
  // The timer keeps nothing alive itself, so it fires only if something else does.
  const program = `
    import dgram from 'node:dgram';
    import { once } from 'node:events';
    import tls from 'node:tls';
    import { Stack, tap } from 'tapstack';
    const stack = new Stack();
    ${code}
    setTimeout(() => process.exit(9), ${expected === 'held' ? 100 : 20_000}).unref();`;
  const { code: status, stderr } = await run(process.execPath, ['--input-type=module', '-e', program], {
    check: false,
  });
  expect([status, stderr]).toEqual([expected === 'held' ? 9 : 0, '']);
});

test('what a handler sent before process.exit still leaves', async () => {
  const program = `
    import { Stack, tap } from 'tapstack';
    const stack = new Stack();
    ${ATTACH}
    const reset = (socket) => socket.on('close', () => process.exit()).on('data', () => socket.resetAndDestroy());
    stack.net.createServer(reset).listen(80, () => console.log('ready'));`;
  await spawn(process.execPath, ['--input-type=module', '-e', program]).waitForOutput(/ready/);
  const { stderr } = await run('curl', ['-sS', '--max-time', '5', 'http://10.77.0.2/'], { check: false });
  expect(stderr).toMatch(/reset by peer/);
});

test("the kernel's sockets go to a child process, and a stack's are refused", async () => {
  const program = `
    import { spawn } from 'node:child_process';
    import { once } from 'node:events';
    import net from 'node:net';
    import tls from 'node:tls';
    import { Stack } from 'tapstack';
    const stack = new Stack();
    ${PAIR}
    const code = "process.on('message', (_, server) => console.log(server.address().port) || process.exit())";
    const child = spawn(process.execPath, ['-e', code], { stdio: ['ignore', 1, 2, 'ipc'] });
    for (const each of [server, peer, tls.connect({ socket: client }), stack.dgram.createSocket('udp4')]) {
      try { child.send('take it', each); } catch (error) { console.log(error.code); }
    }
    child.send('take it', net.createServer().listen(7000).unref());
    await once(child, 'exit');
    await stack.close();`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', program]);
  expect(stdout).toBe(`${'ERR_INVALID_HANDLE_TYPE\n'.repeat(4)}7000\n`);
});
