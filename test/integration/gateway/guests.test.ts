// The ways in other than `run`: a namespace that exists, QEMU's stream, and the Gateway class.
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test } from 'vitest';
// The build, since a guest's namespaces are made by a program of its own.
import { Gateway, stream } from '../../../dist/gateway/index.js';
import { Stack, tap } from '../../../dist/index.js';
import { defer, Namespace, sh } from '../support/index.js';
import { HOST, SERVER, SERVER_IPV6, World } from './support.js';

let world: World;
beforeAll(async () => void (world = await World.create()));

describe('gateway --netns', () => {
  test.for(['--map-root-user', '--map-current-user'])(
    'is ready for both families, and ends with its guest (%s)',
    async (map) => {
      const script = `
      rm -f ready go; mkfifo ready go
      unshare ${map} --net sh -c 'echo > go; read _ < go; curl -s ${SERVER}; curl -gs [${SERVER_IPV6}]' & guest=$!
      read _ < go; tapstack gateway --netns $guest --ready-fd 3 3> ready & gateway=$!
      cat ready; echo > go; wait $gateway`;
      expect(await world.spawn(['sh', '-ec', script]).exited).toMatchObject({
        code: 0,
        stdout: `1hello ::ffff:${HOST}\nhello 2001:db8::1\n`,
      });
    },
  );

  test.for([
    ['--netns 4194305', /no such process/],
    ['--netns /etc/passwd', /not a network namespace/],
    ['--netns /proc/self/ns/net', /own network namespace/],
    ['--listen vm --ready-fd 5', /--ready-fd 5 is not/],
    ['--listen vm --dns 10.0.0.01', /--dns .* leading zero/],
    ['--listen vm --dns 10.0.0.1:0', /--dns must be/],
    ['--listen vm --pcap /dev/stderr', /--pcap goes where the log does/],
    ['--listen vm --pcap both --log-flows ./both', /--pcap goes where --log-flows does/],
    ['--listen vm --pcap - --ready-fd 1', /--pcap goes where --ready-fd does/],
    ['--offline', /--netns PID\|PATH or --listen/],
  ] as const)('%s is refused', async ([flags, message]) => {
    const { code, stderr } = await world.spawn(['tapstack', 'gateway', ...flags.split(' ')]).exited;
    expect(code).toBeGreaterThan(0);
    expect(stderr).toMatch(message);
  });
});

test('a variable that looks like a flag is warned of', async () => {
  const { stderr } = await world.spawn(['env', 'TAPSTACK_OFFLINE=1', 'tapstack', 'run', '--', 'true']).exited;
  expect(stderr).toContain('TAPSTACK_OFFLINE is ignored: use --offline');
});

test('gateway --listen serves one machine after another, and the second inherits no names', async () => {
  const path = join(world.folder, 'vm');
  const gateway = world.spawn(['tapstack', 'gateway', '--listen', path, '--allow', 'web.test', '--ready-fd', '1']);
  await gateway.waitForOutput(/^1$/);
  const boot = async () => {
    const machine = new Stack({ sysctl: { 'net.inet6.ip6.dad_count': 0 } });
    defer(() => machine.close());
    machine.on('error', () => {});
    await machine.attach(stream(net.connect(path)), { address: ['slaac'] });
    return machine;
  };
  const echo = (machine, host) => text(machine.net.connect(7, host).end('echo'));
  const first = await boot();
  for (const host of ['web.test', SERVER_IPV6]) expect(await echo(first, host)).toBe('echo');
  await first.close();
  await expect(echo(await boot(), SERVER_IPV6)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  expect((await gateway.stop()).code).toBe(0);
  expect(existsSync(path)).toBe(false);
});

describe('Gateway', () => {
  function create(options = {}) {
    const gateway = new Gateway({ dns: SERVER, ...options });
    const flows = [];
    defer(() => gateway.close());
    gateway.on('flow', (flow) => flows.push(flow));
    const shell = async (script) =>
      text((await gateway.spawn('sh', ['-c', script], { env: { PATH: process.env.PATH } })).stdout);
    return { gateway, flows, shell };
  }

  test('spawn, intercept, decide and dial together leave nothing open', async () => {
    // Node keeps a few descriptors from its first child on.
    const warm = create();
    await warm.shell('true');
    await warm.gateway.close();
    const before = readdirSync('/proc/self/fd').length;
    const { gateway, flows, shell } = create({
      allow: ['web.test'],
      decide: async ({ port }) => (port === 8080 ? 'deny' : undefined),
      dial: ({ address, port }) => net.connect(port === 81 ? 80 : port, address),
    });
    gateway.intercept(
      'api.test:80',
      http.createServer((request, response) => response.end(`mock of ${request.headers.host}\n`)),
    );
    const printed = await shell('curl -s api.test; curl -4s web.test:81; curl -4s web.test:8080; echo $?');
    await gateway.close();
    expect(printed).toBe(`mock of api.test\nhello ::ffff:${HOST}\n7\n`);
    expect(flows.filter(({ protocol }) => protocol === 'tcp').sort((a, b) => a.port - b.port)).toMatchObject([
      { name: 'api.test', verdict: 'allowed', reason: 'intercepted' },
      { name: 'web.test', verdict: 'allowed', reason: 'allow web.test' },
      { name: 'web.test', verdict: 'denied', reason: 'decide' },
    ]);
    expect(readdirSync('/proc/self/fd').length).toBeLessThanOrEqual(before);
    await expect(gateway.spawn('true')).rejects.toMatchObject({ code: 'ERR_GATEWAY_CLOSED' });
  });

  test('close, as soon as the output has ended, still delivers an upload to a slow interceptor', async () => {
    const { gateway, shell } = create();
    const server = net.createServer();
    gateway.intercept('203.0.113.5:9', server);
    const received = once(server, 'connection').then(async ([socket]) => {
      let count = 0;
      for await (const chunk of socket) count += await sleep(20, chunk.length);
      return count;
    });
    await shell(`exec bash --norc -c 'head -c 500000 /dev/zero > /dev/tcp/203.0.113.5/9'`);
    await gateway.close();
    expect(await received).toBe(500_000);
  });

  test("an intercepted name's other ports reach a host that has only IPv6", async () => {
    const { gateway, shell } = create();
    gateway.intercept('six.test:80', http.createServer());
    expect(await shell('curl -s six.test:8080')).toBe('hello 2001:db8::1\n');
  });

  test('what one guest has looked up opens nothing for another', async () => {
    const { gateway, shell } = create({ allow: ['web.test'] });
    const first = await gateway.spawn('sh', ['-c', 'curl -s --noproxy "*" web.test; cat']);
    await once(first.stdout, 'data');
    expect(await shell(`curl -s ${SERVER}; echo $?`)).toBe('7\n');
    first.stdin.end();
    await expect(gateway.spawn('no-such-command')).rejects.toMatchObject({ code: 'ENOENT' });
    await expect(gateway.spawn('true', { signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' });
  });

  test('attach takes a TAP with offloads, also on a slow link', async () => {
    const { gateway } = create({ delay: 1, rate: '200M' });
    const guest = await Namespace.create();
    await gateway.attach(tap({ name: 'tap7' }));
    await sh(`ip link set tap7 netns ${guest.pid}`);
    world.write('large', Buffer.alloc(1_000_000));
    const script = `ip address add 10.0.2.100/24 dev tap7; ip link set tap7 up; ip route add default via 10.0.2.2
      exec 3<>/dev/tcp/${SERVER}/7; cat large >&3 & head -c 1000000 <&3 | wc -c`;
    expect((await guest.sh(script, { cwd: world.folder })).stdout).toBe('1000000\n');
  });
});
