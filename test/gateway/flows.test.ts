import { once } from 'node:events';
import net from 'node:net';
import { Duplex, PassThrough, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Network } from '../../drivers/sim/index.js';
import { Gateway } from '../../gateway/index.js';
import { configureMbufs, m_free, m_getjcl, M_WAITOK, MJUM9BYTES, MT_DATA } from '../../mbuf/index.js';
import { playGateway } from '../../scripts/soak/gateway-trial.js';
import { PORTS, SERVER, simulate } from './support.js';

test('under random policies, nothing denied is dialled, and all that is allowed works', async () => {
  const reached = new Set<string>();
  for (let seed = 10; seed <= 150; seed += 10) {
    const outcome = await playGateway(seed);
    expect(outcome.faults, `npm run soak -- --from ${seed} --seeds 1`).toEqual([]);
    for (const name of outcome.reached) reached.add(name);
  }
  for (const protocol of ['tcp', 'udp', 'icmp', 'dns']) {
    for (const verdict of ['allowed', 'denied']) expect(reached).toContain(`gateway ${protocol} ${verdict}`);
  }
});

describe('limits', () => {
  test('dials that hang give way to others, and every place comes back', async () => {
    const { connect, attempt, pass, outside, inside } = await simulate({ sysctl: { 'gateway.flows.max': 8 } });
    for (let count = 0; count < 30; count++) void connect(PORTS.silent);
    await pass(100);
    expect(outside.openSockets).toBe(8);
    expect(await attempt(PORTS.echo)).toBe('connected');
    await pass(140_000);
    expect([outside.openSockets, inside.relay.flows.size, inside.layers.tcp.halfOpenCount]).toEqual([1, 1, 0]);
  });

  test('open connections never give way: a further one is refused', async () => {
    const { attempt, pass, flows } = await simulate({ sysctl: { 'gateway.flows.max': 1 } });
    expect(await attempt(PORTS.echo)).toBe('connected');
    await pass(10);
    expect(await attempt(PORTS.echo)).toBe('ECONNREFUSED');
    expect(flows).toMatchObject([{ verdict: 'failed', reason: 'too many flows' }]);
  });

  test('a handshake that the guest gives up closes the socket of the host', async () => {
    const { guest, pass, outside } = await simulate({ delay: 50 });
    const socket = guest.net.connect(PORTS.echo, SERVER);
    await pass(70);
    expect(outside.openSockets).toBe(1);
    socket.destroy();
    await pass(200);
    expect(outside.openSockets).toBe(0);
  });

  test('when others have made memory tight, a download still moves by more than a small cluster', async () => {
    const dial = () => Duplex.from({ readable: Readable.from([Buffer.alloc(1_000_000)]), writable: new Writable() });
    const { network, guest } = await simulate({ delay: 5, dial });
    configureMbufs({ nmbjumbo9: 20 });
    const held = Array.from({ length: 11 }, () => m_getjcl(M_WAITOK, MT_DATA, 0, MJUM9BYTES));
    onTestFinished(() => held.forEach((m) => m_free(m)));
    expect(await network.run(() => text(guest.net.connect(1, SERVER)))).toHaveLength(1_000_000);
    // At 2 KiB for each round trip, it would take five seconds.
    expect(network.now).toBeLessThan(1500);
  });

  test('a UDP flow expires, and its port works again', async () => {
    const { network, guest, pass, outside, flows } = await simulate();
    const socket = guest.dgram.createSocket('udp4');
    for (const round of [1, 2]) {
      socket.send('hello', PORTS.echo, SERVER);
      await network.run(() => once(socket, 'message'));
      await pass(121_000);
      expect([outside.openSockets, flows.length]).toEqual([0, round]);
    }
    expect(flows[1]).toMatchObject({ protocol: 'udp', verdict: 'allowed', bytesSent: 5, bytesReceived: 5 });
  });

  test('a name covers its address for an hour beyond its TTL', async () => {
    const { attempt, pass } = await simulate({ allow: 'web.example' });
    expect(await attempt(PORTS.echo, 'web.example')).toBe('connected');
    await pass(3_500_000);
    expect(await attempt(PORTS.echo)).toBe('connected');
    await pass(200_000);
    expect(await attempt(PORTS.echo)).toBe('ECONNREFUSED');
  });
});

describe('hooks', () => {
  const fail = () => {
    throw new Error('broken');
  };
  test.for([
    ['allows against the rules', { allow: [], decide: async () => 'allow' }, 'connected'],
    ['denies against the rules', { decide: () => 'deny' }, 'ECONNREFUSED'],
    ['leaves it to the rules', { deny: SERVER, decide: () => undefined }, 'ECONNREFUSED'],
    ['throws', { decide: fail }, 'ECONNREFUSED'],
    ['rejects', { decide: async () => fail() }, 'ECONNREFUSED'],
    ['gives no verdict', { decide: () => true }, 'ECONNREFUSED'],
    ['cannot open a gateway that is offline', { offline: true, decide: () => 'allow' }, 'ECONNREFUSED'],
  ] as const)('decide %s', async ([, options, outcome]) => {
    const { attempt, outside } = await simulate(options as never);
    expect(await attempt(PORTS.echo)).toBe(outcome);
    expect(outside.dials).toHaveLength(outcome === 'connected' ? 1 : 0);
  });

  test('decide is not asked about a closed address', async () => {
    const asked = [];
    const { attempt } = await simulate({ decide: (flow) => (asked.push(flow), 'allow') });
    for (const host of ['198.51.100.1', '169.254.7.7', '10.0.2.2'])
      expect(await attempt(80, host)).toBe('ECONNREFUSED');
    await attempt(80, 'a.web.example');
    expect(asked).toEqual([{ protocol: 'tcp', address: '198.51.100.3', port: 80, name: 'a.web.example' }]);
  });

  test('dial gives any Duplex, and its failure is a refusal', async () => {
    const dial = ({ port }) => (port === 1 ? new PassThrough() : port === 2 ? Promise.reject(new Error('no')) : {});
    const { network, guest, attempt, outside } = await simulate({ dial } as never);
    expect(await network.run(() => text(guest.net.connect(1, SERVER).end('mirror')))).toBe('mirror');
    expect([await attempt(2), await attempt(3), outside.dials]).toEqual(['ECONNREFUSED', 'ECONNREFUSED', []]);
  });

  test('a dialled Duplex that has ended gives its FIN, and one whose write throws gives a reset', async () => {
    const dial = async ({ port }) => {
      const duplex = new Duplex({ read: () => {}, write: port === 1 ? (chunk, _, done) => done() : fail });
      if (port === 2) return duplex;
      duplex.push(null);
      await once(duplex.resume(), 'end');
      return duplex;
    };
    const { network, guest } = await simulate({ dial });
    const ask = (port) => network.run(() => text(guest.net.connect(port, SERVER).end('hello')));
    expect(await ask(1)).toBe('');
    await expect(ask(2)).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test("intercept takes the gateway's own address, and refuses a loopback one", async () => {
    const { gateway, attempt, outside } = await simulate({ hostPort: PORTS.echo });
    const server = net.createServer((socket) => socket.on('error', () => {}));
    gateway.intercept('10.0.2.2:80-90', server);
    const outcomes = [await attempt(80, '10.0.2.2'), await attempt(81, '10.0.2.2'), await attempt(91, '10.0.2.2')];
    expect(outcomes).toEqual(['connected', 'connected', 'ECONNREFUSED']);
    expect(outside.dials).toEqual([{ protocol: 'tcp', address: '127.0.0.1', port: 80 }]);
    for (const target of ['localhost:80', '127.0.0.1', '[::1]:80'])
      expect(() => gateway.intercept(target, server)).toThrow(/loopback/);
  });

  test("an intercepted name works offline, and its other ports are the real host's, by the rules", async () => {
    for (const options of [{ offline: true }, { allow: 'web.example:443' }]) {
      const { network, gateway, guest, attempt, outside } = await simulate(options);
      gateway.intercept(
        'web.example:80',
        net.createServer((socket) => socket.end('mock')),
      );
      expect(await network.run(() => text(guest.net.connect(80, 'web.example')))).toBe('mock');
      expect([[...outside.questions], await attempt(PORTS.curt, 'web.example')]).toEqual([[], 'ECONNREFUSED']);
      expect(await attempt(443, 'web.example')).toBe(options.offline ? 'ECONNREFUSED' : 'connected');
      expect(outside.dials).toEqual(options.offline ? [] : [{ protocol: 'tcp', address: SERVER, port: 443 }]);
    }
  });
});

test('delay, loss and rate apply in each direction', async () => {
  const timeOf = async (options, bytes) => {
    const { network, guest } = await simulate(options);
    await network.run(() => text(guest.net.connect(PORTS.echo, SERVER).end(Buffer.alloc(bytes))));
    return network.now;
  };
  expect(await timeOf({ delay: 50 }, 1)).toBeCloseTo(200, -1);
  expect((await timeOf({ rate: '10M' }, 2_500_000)) / 2000).toSatisfy((ratio) => ratio > 1 && ratio < 1.5);

  const { guest, pass, outside } = await simulate({ loss: '30%' });
  let echoes = 0;
  for (let count = 0; count < 400; count++) {
    guest.dgram.createSocket('udp4', () => echoes++).send('x', PORTS.echo, SERVER);
    if (count % 20 === 0) await pass(1);
  }
  await pass(100);
  expect(outside.dials.length / 400).toBeCloseTo(0.7, 1);
  expect(echoes / outside.dials.length).toBeCloseTo(0.7, 1);
});

test('DHCP leases from .15, and an advert gives the prefix and the name server', async () => {
  const { network, pass } = await simulate();
  const machine = network.host(['dhcp', 'slaac']);
  await pass(15_000);
  expect(machine.interfaces()[1].addresses).toEqual(
    expect.arrayContaining(['10.0.2.15/24', expect.stringMatching(/^fd00::.*\/64/)]),
  );
  expect(machine.dns.getServers().sort()).toEqual(['10.0.2.3', 'fd00::3']);
  expect(machine.routes().filter(({ gateway }) => gateway !== null)).toHaveLength(2);
});

test('a simulated guest reaches a real server, for which virtual time waits', async () => {
  const server = net
    .createServer((socket) => setTimeout(() => socket.on('error', () => {}).end('real'), 100))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as net.AddressInfo;
  const [network, gateway] = [new Network(), new Gateway({ offline: true, hostPort: port })];
  onTestFinished(async () => void (await Promise.all([gateway.close(), network.close(), server.close()])));
  await gateway.attach(network.driver());
  expect(await network.run(() => text(network.host('10.0.2.100/24').net.connect(port, '10.0.2.2')))).toBe('real');
});
