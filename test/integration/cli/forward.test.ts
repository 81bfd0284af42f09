import { randomBytes } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  defer,
  Namespace,
  type Process,
  requireTool,
  run,
  sh,
  spawn,
  STACK_ADDRESS,
  startDaemon,
  tapstack,
  waitFor,
} from '../support/index.js';
import { ask, dial, hostServer, readToEnd, setTunable, sha256, waitForClosedWindow } from './support.js';

requireTool('iperf3', 'ss');

let daemon: Process;
let server: Awaited<ReturnType<typeof hostServer>>;

beforeAll(async () => {
  server = await hostServer(3000);
  const forwards = [
    '81:localhost:3000',
    '82:127.0.0.1:1',
    'UDP:53:127.0.0.1:3000',
    'udp:54:127.0.0.1:1',
    'udp:55:192.0.2.2:7',
    '5201:127.0.0.1:5201',
    'udp:5201:127.0.0.1:5201',
  ];
  daemon = await startDaemon(forwards.flatMap((forward) => ['--forward', forward]));
});

const counters = async () => (await ask('statistics')).daemon;

describe('TCP', () => {
  async function pair() {
    const [target, client] = await Promise.all([server.accept(), dial(81)]);
    return { target, client };
  }
  const directions = [
    ['client', 'target'],
    ['target', 'client'],
  ];
  const RESET = { code: 'ECONNRESET' };

  test.for(directions)('a half-close by the %s is passed on, and the %s can still reply', async ([first, second]) => {
    const ends = await pair();
    const data = randomBytes(2 << 20);
    ends[first].end(data);
    ends[second].end(await readToEnd(ends[second]));
    expect(sha256(await readToEnd(ends[first]))).toBe(sha256(data));
  });

  test.for(directions)('a reset by the %s reaches the %s', async ([first, second]) => {
    const ends = await pair();
    ends[second].write('x');
    await once(ends[first], 'data');
    ends[first].resetAndDestroy();
    await expect(readToEnd(ends[second])).rejects.toMatchObject(RESET);
  });

  test('a reset right behind data is not taken for an end', async () => {
    const { target, client } = await pair();
    client.write('x');
    await once(target, 'data');
    daemon.child.kill('SIGSTOP');
    await waitFor('the daemon to stop', () => /State:\tT/.test(readFileSync(`/proc/${daemon.pid}/status`, 'utf8')));
    target.write('cut short', () => target.resetAndDestroy());
    await once(target, 'close');
    daemon.child.kill('SIGCONT');
    // This process would take the reset for an end too, so ask the kernel: CLOSE-WAIT would mean a FIN.
    await waitFor(
      'the reset',
      async () => !(await run('ss', ['-Htn', 'dport = 81'])).stdout.includes(`:${client.localPort}`),
      5000,
    );
  });

  test.for(directions)('the %s is held back while the %s does not read', async ([writer, reader]) => {
    const ends = await pair();
    const size = 64 << 20;
    ends[writer].end(Buffer.alloc(size));
    await waitForClosedWindow();
    expect(ends[writer].writableFinished).toBe(false);
    expect((await readToEnd(ends[reader])).length).toBe(size);
  });

  test('an early answer to an upload arrives before the reset', async () => {
    const upload = `exec 3<>/dev/tcp/${STACK_ADDRESS}/81; head -c 8M /dev/zero >&3 2>/dev/null || true; head -c 3 <&3`;
    for (let round = 0; round < 10; round++) {
      void server
        .accept()
        .then((target) => target.once('data', () => target.pause().write('413', () => target.destroy())));
      expect((await sh(upload)).stdout).toBe('413');
    }
  });

  test('a refusal by the host is a reset, and cannot flood the log', async () => {
    for (let count = 0; count < 20; count++) await expect(dial(82).then(readToEnd)).rejects.toMatchObject(RESET);
    expect((await counters()).forwardFailures).toBe(20);
    expect(daemon.stderr.match(/cannot forward a connection/g).length).toBeLessThan(3);
  });

  test('connections above the limit are reset', async () => {
    await pair();
    await setTunable('daemon.forward.tcp_connections', 1);
    defer(() => setTunable('daemon.forward.tcp_connections', 4096));
    await expect(dial(81).then(readToEnd)).rejects.toMatchObject(RESET);
    expect((await counters()).forwardRefused).toBe(1);
  });
});

describe('UDP', () => {
  function udpSocket(port = 0) {
    const socket = dgram.createSocket('udp4').bind(port);
    defer(() => new Promise<void>((resolve) => socket.close(resolve)));
    return socket;
  }

  /** The host's server answers with the port that it sees, which names the flow. */
  async function flowOf(client: dgram.Socket, text = 'hello'): Promise<string> {
    client.send(text, 53, STACK_ADDRESS);
    const [echo, port] = String((await once(client, 'message'))[0]).split('@');
    expect(echo).toBe(text);
    return port;
  }

  beforeAll(() => {
    const target = udpSocket(3000);
    target.on('message', (data, { port, address }) => target.send(`${data}@${port}`, port, address));
  });

  test('each client has a flow, and at the limit the stalest gives way', async () => {
    await setTunable('daemon.forward.udp_flows', 2);
    const [a, b, c] = [udpSocket(), udpSocket(), udpSocket()];
    const first = await flowOf(a, '');
    expect(await flowOf(b, 'x'.repeat(20_000))).not.toBe(first);
    expect(await flowOf(a)).toBe(first);
    await flowOf(c);
    expect(await flowOf(a)).toBe(first);
    expect(await counters()).toMatchObject({ forwardFlows: 3, forwardFlowsEvicted: 1 });
  });

  test('a silent flow expires, and frees its port', async () => {
    await setTunable('daemon.forward.udp_idle_ms', 500);
    defer(() => setTunable('daemon.forward.udp_idle_ms', 60_000));
    const port = Number(await flowOf(udpSocket()));
    await waitFor('the flow to expire', async () => (await counters()).forwardFlowsExpired === 1);
    await once(udpSocket(port), 'listening');
  });

  test('a closed port on the host is counted, and the client hears of it', async () => {
    const client = udpSocket();
    await once(client, 'listening');
    client.connect(54, STACK_ADDRESS, () => client.send('anyone?'));
    await expect(once(client, 'message')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    await daemon.waitForOutput(/connection refused.*cannot forward a datagram/);
    expect((await counters()).forwardDatagramsLost).toBe(1);
  });
});

test.for([['udp:1:10.78.0.2:1'], ['1:10.78.0.2:2', '2:10.78.0.2:1']])('a circle is refused: %s', async (forwards) => {
  const flags = ['--tap', 'tap1', '--address', '10.78.0.2/24', ...forwards.flatMap((each) => ['--forward', each])];
  expect(await tapstack(['up', ...flags], { check: false })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/leads back to itself/),
  });
});

test("a UDP flow recovers when the host's address changes under it", async () => {
  const far = await Namespace.create();
  await sh(
    `ip link add near type veth peer far netns ${far.pid}; ip address add 192.0.2.1/24 dev near; ip link set near up`,
  );
  await far.sh('ip address add 192.0.2.2/24 dev far; ip link set far up');
  far.spawn(process.execPath, [
    '-e',
    "const s = dgram.createSocket('udp4', (_, from) => s.send(from.address, from.port, from.address)).bind(7)",
  ]);
  const client = dgram.createSocket('udp4', (data) => (seenAs = String(data)));
  const sending = setInterval(() => client.send('', 55, STACK_ADDRESS), 20);
  defer(() => (clearInterval(sending), client.close()));
  let seenAs = '';
  await waitFor('an answer', () => seenAs === '192.0.2.1');
  await sh('ip address flush near; ip address add 192.0.2.9/24 dev near');
  await waitFor('an answer to the new address', () => seenAs === '192.0.2.9');
});

test.for([['--no-delay'], ['--reverse'], ['--udp', '--bitrate=20M', '--bytes=200K']])(
  'iperf3 runs through it: %s',
  async (flags) => {
    const iperf = spawn('iperf3', ['--server', '--one-off', '--bind', '127.0.0.1', '--forceflush']);
    await iperf.waitForOutput(/listening/);
    const { stdout } = await run('iperf3', ['--client', STACK_ADDRESS, '--bytes=32M', '--json', ...flags]);
    const report = JSON.parse(stdout);
    expect(report.error).toBeUndefined();
    expect(report.end.sum_received.bytes).toBeGreaterThan(0);
  },
);
