import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { sha256 } from '../cli/support.js';
import { defer, requireOtherUsers, requireTool, run, setKernel, tapstack, waitFor } from '../support/index.js';
import { SERVER, USER, World } from './support.js';

requireTool('script', 'tcpdump');

let world: World;
beforeAll(async () => void (world = await World.create()));

test('the command keeps its ids, folder, environment, streams and exit code, on a network of its own', async () => {
  const script = 'id -u; pwd; echo $HOME; cat; ip -br address; grep nameserver /etc/resolv.conf; echo odd >&2; exit 42';
  const { code, stdout, stderr } = await world.spawn(['tapstack', 'run', '--', 'sh', '-c', script], {
    input: 'typed\n',
  }).exited;
  expect({ code, stderr }).toEqual({ code: 42, stderr: 'odd\n' });
  expect(stdout.split('\n')).toEqual([
    ...[String(USER), world.folder, world.folder, 'typed'],
    expect.stringMatching(/^lo .* 127.0.0.1\/8/),
    expect.stringMatching(/^tap0 .* 10.0.2.100\/24 fd00::100\/64/),
    ...['nameserver 10.0.2.3', ''],
  ]);
});

test('--no-ipv6 and --mtu shape the link', async () => {
  const { stdout } = await world.run('--no-ipv6 --mtu 9000', 'ip address show tap0; curl -s web.test');
  expect(stdout).toMatch(/mtu 9000[^]*hello/);
  expect(stdout).not.toMatch(/inet6/);
});

test.for([
  [['--', 'no-such-command'], 127, /no-such-command: command not found/],
  [['--', '/etc/passwd'], 126, /permission denied/],
  [['--allow', 'https://web.test', '--', 'true'], 2, /--allow: bad rule 'https:\/\/web.test'/],
  [['--loss', 'much', '--', 'true'], 2, /--loss must be/],
  [['--sysctl', 'no.such=1', '--', 'echo', 'ran'], 2, /unknown tunable/],
  [['--log-flows', '/no/such/folder', '--', 'echo', 'ran'], 1, /cannot write the flow log/],
] as const)('run %s fails with a reason', async ([args, code, message]) => {
  expect(await world.spawn(['tapstack', 'run', ...args]).exited).toMatchObject({
    code,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test("without --, what follows the command's name is still its own", async () => {
  const words = [
    '--sysctl',
    'gateway.flows.max',
    '=',
    '9',
    '--no-ipv6',
    'echo',
    '--offline',
    '-x',
    '--',
    'a.b',
    '=',
    'c',
  ];
  expect(await world.spawn(['tapstack', 'run', ...words]).exited).toMatchObject({
    code: 0,
    stdout: '--offline -x -- a.b = c\n',
  });
});

test('bytes that are not UTF-8 are never changed in silence', async () => {
  const script = String.raw`ODD=$'\xe9' tapstack run true && tapstack run echo $'\xe9'`;
  const { code, stdout, stderr } = await world.spawn(['bash', '--norc', '-c', script]).exited;
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toMatch(/ODD.*not UTF-8.*\n.*argument.*not UTF-8/);
});

test('it warns of rules that open nothing, of a full table, and of a host without ping sockets', async () => {
  await setKernel('ipv4/ping_group_range', '1 0');
  const flags = `--allow localhost:80 --allow 127.0.0.1 --allow ${SERVER} --sysctl gateway.flows.max=1`;
  const { stderr } = await world.run(
    flags,
    `ping -nc1 -W20 ${SERVER}; exec 3<>/dev/tcp/${SERVER}/7; curl -s ${SERVER}`,
  );
  expect(stderr).toMatch(
    /localhost:80.*--host-port.*\n.*127.0.0.1.*--host-port.*\n.*ping_group_range.*\n.*gateway.flows.max/,
  );
});

test('a published port that is taken stops it from starting', async () => {
  const server = createServer().listen(18080, '127.0.0.1');
  defer(() => server.close());
  await once(server, 'listening');
  expect(await world.run('--publish 18080:80', 'echo ran')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/18080.*in use/),
  });
});

test('without /dev/net/tun or user namespaces, it says what to do', async (context) => {
  requireOtherUsers(context);
  expect((await world.spawn(['tapstack', 'run', 'true'], { tunMode: '600' }).exited).stderr).toMatch(
    /chmod 666 \/dev\/net\/tun/,
  );
  const script = 'echo 0 > /proc/sys/user/max_user_namespaces; tapstack run true';
  expect((await world.spawn(['unshare', '-Ur', 'sh', '-c', script]).exited).stderr).toMatch(
    /user namespaces.*apparmor.*Docker/,
  );
});

test.for(['TERM', 'ABRT', 'PWR', 'TSTP'])(
  'SIG%s is passed on, and the network stays while the command handles it',
  async (name) => {
    const command = world.start(
      '',
      `trap 'curl -s web.test; trap - TERM; kill $$' ${name}; echo ready; while :; do sleep 0.05; done`,
    );
    await command.waitForOutput(/ready/);
    expect(await command.stop(`SIG${name}`)).toMatchObject({
      signal: 'SIGTERM',
      stdout: expect.stringMatching(/hello/),
    });
  },
);

test('the command has the terminal, and gets its Ctrl-C once', async () => {
  const program = `let n = 0; process.on('SIGINT', () => n++ || setTimeout(() => process.exit(n), 500));
    setInterval(() => {}, 1000); console.log('terminal:', process.stdin.isTTY)`;
  world.write('count.cjs', program);
  const terminal = world.spawn([
    'env',
    'SHELL=/bin/sh',
    'script',
    '-qec',
    'exec tapstack run node count.cjs',
    '/dev/null',
  ]);
  await terminal.waitForOutput(/terminal: .*true/);
  terminal.child.stdin.write('\x03');
  expect((await terminal.exited).code).toBe(1);
});

test.for([
  ['Ctrl-Z', `'echo waiting; read word; curl -s $word'`, '\x1a'],
  ['stopping itself', `'echo waiting; kill -TSTP $$; read word; curl -s $word'`, ''],
  ['reading in the background', `'echo waiting; read word; curl -s $word' & wait`, ''],
])('a shell sees the job stop by %s, and fg resumes it', async ([, rest, keys]) => {
  world.write('job', `set -m; tapstack run sh -c ${rest}; echo "stopped $?"; fg > /dev/null`);
  const terminal = world.spawn(['env', 'SHELL=/bin/sh', 'script', '-qec', 'exec bash --norc job', '/dev/null']);
  await terminal.waitForOutput(/waiting/);
  terminal.child.stdin.write(keys);
  await terminal.waitForOutput(/stopped \d/);
  terminal.child.stdin.write('web.test\n');
  expect(await terminal.exited).toMatchObject({ code: 0, stdout: expect.stringMatching(/hello/) });
});

test.for(['', '--delay 20 --loss 1% --rate 50M'])(
  'what the command wrote is delivered after its exit %s',
  async (flags) => {
    const data = randomBytes(flags === '' ? 3_000_000 : 200_000);
    world.write('upload', data);
    expect((await world.run(flags, `cat upload > /dev/tcp/${SERVER}/9`)).code).toBe(0);
    await world.servers.waitForOutput(new RegExp(`received ${data.length} ${sha256(data)}`));
  },
);

test('a process that is left behind does not keep it, and its flow is logged', async () => {
  await world.run('--log-flows left', `exec 3<>/dev/tcp/${SERVER}/7; echo hi >&3; read -u 3; cat <&3 &>/dev/null &`);
  expect(world.flows('left')).toMatchObject([{ protocol: 'tcp', verdict: 'allowed', bytesSent: 3, bytesReceived: 3 }]);
});

test('if the gateway dies, the guest has no network', async () => {
  const { stdout } = await world.run(
    '',
    `kill -9 $PPID; while ip link show tap0 &>/dev/null; do sleep 0.05; done; curl -s ${SERVER}; echo $?`,
  );
  expect(stdout).toBe('7\n');
});

test('--pcap has the frames of the command, which --delay holds up each way', async () => {
  const { stdout } = await world.run('--pcap trace --delay 100', `curl -so /dev/null -w '%{time_connect}' ${SERVER}`);
  expect(Number(stdout)).toBeGreaterThanOrEqual(0.2);
  expect((await run('tcpdump', ['-nAr', '-'], { input: world.read('trace') })).stdout).toMatch(/GET \/ HTTP[^]*hello/);
});

test('netstat, sysctl and capture work from outside, and not from inside', async () => {
  const script = `curl -s other.test; exec 3<>/dev/tcp/web.test/7; tapstack sysctl --control control gateway.flows.max=1; tapstack netstat; echo ready; read`;
  const command = world.start('--allow web.test --control control', script);
  await command.waitForOutput(/ready/);
  expect(command.stderr).toMatch(/only from its own network namespace[^]*no daemon is running/);
  const which = ['--tap', `gateway-${command.pid}`];
  const { stdout } = await tapstack(['netstat', ...which]);
  expect(stdout).toMatch(/dns .* other.test +ended +denied/);
  expect(stdout).toMatch(/tcp .*:7 +web.test +open +allowed/);
  expect((await tapstack(['sysctl', ...which, 'gateway.flows.max'])).stdout).toMatch(/16384/);
  const capture = world.spawn(['tapstack', 'capture', '-w', '-']);
  await waitFor('the capture to begin', () => capture.stdoutBytes.length >= 24);
  command.child.stdin.end();
  await command.exited;
  expect((await run('tcpdump', ['-nr', '-'], { input: (await capture.exited, capture.stdoutBytes) })).stdout).toMatch(
    /\.7: Flags \[F/,
  );
});
