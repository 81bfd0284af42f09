import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { loadLibc } from '../../../drivers/linux/libc.js';
import { type DriverPort, packet, type Stack } from '../../../index.js';
import { m_append, m_freem, m_gethdr, M_VLANTAG, M_WAITOK, type Mbuf, MT_DATA } from '../../../mbuf/index.js';
import { burstingSocket, LOSES_UDP_BURSTS } from '../support/bursts.js';
import { defer, HOST_ADDRESS, Namespace, requireTool, run, sh, STACK_ADDRESS, waitFor } from '../support/index.js';
import { addVethPair, countersOf, echoStack, tcpEcho } from '../support/stacks.js';
import { ping } from '../support/transfers.js';

beforeEach(addVethPair);

const macOf = (stack: Stack) => stack.interfaces().at(-1)!.mac;

/** The kernel starts a link's queue a moment after it gains carrier, and until then drops frames without an error. */
const untilUp = (name: string) =>
  waitFor('the link', async () => (await sh(`ip link show ${name}`)).stdout.includes('state UP'));

/** The driver without a stack. It keeps the frames of the experimental EtherType 88b5, and sends frames given in hex. */
async function bareDevice(name: string, mac: string) {
  const received: { hex: string; tag: number | null }[] = [];
  const input = (m: Mbuf) => {
    const hex = Buffer.from(m.m_region.bytes.subarray(m.m_data, m.m_data + m.m_len)).toString('hex');
    if (hex.startsWith('88b5', 24)) received.push({ hex, tag: m.m_flags & M_VLANTAG ? m.m_pkthdr.ether_vtag : null });
    m_freem(m);
  };
  const port: DriverPort = {
    mac,
    input,
    batch: (receive) => receive(),
    poll: (receive) => void receive(),
    inputError() {},
    resume() {},
    fail() {},
  };
  const device = await packet({ name }).open(port);
  defer(() => device.close());
  await untilUp(name);
  const send = (hex: string) => {
    const bytes = Buffer.from(hex.replaceAll(' ', ''), 'hex');
    const m = m_gethdr(M_WAITOK, MT_DATA);
    m_append(m, bytes.length, bytes);
    expect(device.transmit(m)).toBe('sent');
  };
  return { received, send };
}

test.each([true, false])('carries ping and TCP under a MAC address of its own (offload: %s)', async (offload) => {
  const stack = await echoStack(packet({ name: 'eth0', offload }));
  expect(await ping({ run }, 65_000)).toBe(3);
  const bytes = randomBytes(8_000_000);
  expect(bytes.equals(await tcpEcho(bytes))).toBe(true);
  expect((await sh(`ip neighbour show ${STACK_ADDRESS}`)).stdout).toContain(macOf(stack));
  expect((await sh('ip link show eth0')).stdout).not.toContain(macOf(stack));
  expect(countersOf(stack).ifi_olarge > 0).toBe(offload);
  expect(countersOf(stack)).toMatchObject({ ifi_ierrors: 0, ifi_oerrors: 0 });
});

test("adds its address to the interface's filter, until it is closed", async () => {
  const addresses = async () => (await sh('bridge fdb show dev eth0')).stdout;
  const stack = await echoStack(packet({ name: 'eth0' }));
  const mac = macOf(stack);
  expect(await addresses()).toContain(mac);
  await stack.close();
  expect(await addresses()).not.toContain(mac);
});

describe('receives', () => {
  const [OURS, THEIRS, ALL] = ['020000000001', '020000000002', 'ffffffffffff'];
  const ends = async () => ({
    ours: await bareDevice('eth0', '02:00:00:00:00:01'),
    theirs: await bareDevice('wire', '02:00:00:00:00:02'),
  });

  test('its own frames and broadcasts, but none for others and none that the host sends', async () => {
    const { ours, theirs } = await ends();
    (await bareDevice('eth0', '02:00:00:00:00:03')).send(`${ALL} 020000000003 88b5 00`);
    theirs.send(`020000000009 ${THEIRS} 88b5 01`);
    theirs.send(`060000000001 ${THEIRS} 88b5 02`);
    theirs.send(`${ALL} ${THEIRS} 88b5 03`);
    theirs.send(`${OURS} ${THEIRS} 88b5 04`);
    await waitFor('two frames', () => ours.received.length >= 2);
    expect(ours.received.map(({ hex }) => hex.slice(28))).toEqual(['03', '04']);
  });

  test('the VLAN tags that the kernel has taken out', async () => {
    const { ours, theirs } = await ends();
    for (const tag of ['8100 6007', '', '8100 0000']) theirs.send(`${OURS} ${THEIRS} ${tag} 88b5 00000000`);
    await waitFor('three frames', () => ours.received.length === 3);
    expect(ours.received.map(({ tag }) => tag)).toEqual([0x6007, null, 0]);
  });

  test('a priority-tagged frame into the stack, but not one of a VLAN', async () => {
    const stack = await echoStack(packet({ name: 'eth0' }));
    const theirs = await bareDevice('wire', '02:00:00:00:00:02');
    const whoHas = (from: string) => `0806 0001 0800 0604 0001 ${THEIRS} 0a4d00${from} 000000000000 0a4d0002`;
    theirs.send(`${ALL} ${THEIRS} 8100 0007 ${whoHas('07')}`);
    theirs.send(`${ALL} ${THEIRS} 8100 6000 ${whoHas('08')}`);
    await waitFor('a neighbour', () => stack.neighbours().length > 0);
    expect(stack.neighbours()).toMatchObject([{ address: '10.77.0.8' }]);
    expect(stack.statistics().ethernet.dropOtherVlan).toBe(1);
  });

  test("a VLAN's frame into a capture, with its tag", async () => {
    requireTool('tcpdump');
    const stack = await echoStack(packet({ name: 'eth0' }));
    const captured = buffer(stack.capture());
    (await bareDevice('wire', '02:00:00:00:00:02')).send(`${ALL} ${THEIRS} 8100 6005 88b5 00000000`);
    await waitFor('the frame', () => stack.statistics().ethernet.dropOtherVlan);
    await stack.close();
    expect((await run('tcpdump', ['-enr', '-'], { input: await captured })).stdout).toContain('vlan 5, p 3');
  });

  test('each datagram of a UDP_SEGMENT burst by itself', async () => {
    const stack = await echoStack(packet({ name: 'eth0' }));
    const socket = await burstingSocket('udp4');
    const replies: Buffer[] = [];
    const bytes = randomBytes(20 * 200 + 7);
    socket.on('message', (reply) => replies.push(reply)).send(bytes, 7, STACK_ADDRESS);
    if (LOSES_UDP_BURSTS) {
      expect(await waitFor('the loss to be counted', () => countersOf(stack).ifi_ierrors)).toBe(1);
      return;
    }
    await waitFor('the echoes', () => Buffer.concat(replies).length >= bytes.length);
    expect(replies.map(({ length }) => length)).toEqual([...Array(20).fill(200), 7]);
    expect(Buffer.concat(replies)).toEqual(bytes);
  });
});

test('queues while a slow link fills the socket, and loses nothing', async () => {
  const stack = await echoStack(packet({ name: 'eth0' }));
  await stack.ping(HOST_ADDRESS);
  await sh('tc qdisc add dev eth0 root tbf rate 20mbit burst 4k limit 16m');
  const before = countersOf(stack).ifi_opackets;
  const socket = stack.dgram.createSocket('udp4');
  for (let count = 0; count < 20; count++) socket.send(Buffer.alloc(40 * 1480 - 8), 9, HOST_ADDRESS);
  await waitFor('the device to be busy', () => stack.interfaces().at(-1)!.flags.includes('OACTIVE'));
  await waitFor('every fragment to leave', () => countersOf(stack).ifi_opackets >= before + 20 * 40);
  expect(countersOf(stack)).toMatchObject({ ifi_oerrors: 0, ifi_oqdrops: 0 });
});

test('queues a chain that is too long for one write, too', async () => {
  const stack = await echoStack(packet({ name: 'eth0' }), { sysctl: { 'net.inet.ip.mbuf_frag_size': 16 } });
  await stack.ping(HOST_ADDRESS);
  await sh('tc qdisc add dev eth0 root tbf rate 20mbit burst 4k limit 16m');
  const handled = () => countersOf(stack).ifi_opackets + countersOf(stack).ifi_oerrors;
  const before = handled();
  const socket = stack.dgram.createSocket('udp4');
  for (let count = 0; count < 20; count++) socket.send(Buffer.alloc(40 * 1480 - 8), 9, HOST_ADDRESS);
  await waitFor('every fragment to leave', () => handled() >= before + 20 * 40);
  expect(countersOf(stack)).toMatchObject({ ifi_oerrors: 0, ifi_oqdrops: 0 });
});

test('survives its link going down and up, again and again', async () => {
  const stack = await echoStack(packet({ name: 'eth0' }));
  for (let round = 0; round < 2; round++) {
    await sh('ip link set eth0 down');
    await expect(stack.ping(HOST_ADDRESS, { timeoutMs: 20 })).rejects.toThrow();
    await sh('ip link set eth0 up');
    expect((await tcpEcho(Buffer.from('back'))).toString()).toBe('back');
  }
  expect(countersOf(stack).ifi_oerrors).toBeGreaterThan(0);
});

test.each([
  ['up', 'ip link delete eth0'],
  ['down', 'ip link set eth0 down; sleep 0.1; ip link delete eth0'],
])('fails when its interface is deleted while %s', async (_, commands) => {
  const stack = await echoStack(packet({ name: 'eth0' }));
  const [[error]] = await Promise.all([once(stack, 'error'), sh(commands)]);
  expect(error).toMatchObject({ code: 'ENODEV', message: 'eth0 was deleted' });
});

test('fails when its interface leaves the namespace, even if it is back at once', async () => {
  const stack = await echoStack(packet({ name: 'eth0' }));
  const errors: Error[] = [];
  stack.on('error', (error) => errors.push(error));
  const { pid } = await Namespace.create();
  // Blocks, so that the driver never sees the interface missing.
  const commands = `ip link set eth0 netns ${pid}
    nsenter --net=/proc/${pid}/ns/net ip link set eth0 netns ${process.pid}
    ip link set eth0 up`;
  execFileSync('sh', ['-ec', commands]);
  expect(await waitFor('the error', () => errors.at(0))).toMatchObject({ code: 'ENODEV' });
});

test('does not take a link that is down for deleted when the process can open no socket', async () => {
  const stack = await echoStack(packet({ name: 'eth0' }));
  const errors: Error[] = [];
  stack.on('error', (error) => errors.push(error));
  const libc = await loadLibc();
  const { socket } = libc;
  const spy = vi.spyOn(libc, 'socket').mockImplementation(() => socket(-1, 0, 0));
  defer(() => spy.mockRestore());
  await sh('ip link set eth0 down');
  await expect(stack.ping(HOST_ADDRESS, { timeoutMs: 20 })).rejects.toThrow();
  await sh('ip link set eth0 up');
  await Promise.all(['eth0', 'wire'].map(untilUp));
  expect(errors).toEqual([]);
  expect(await ping({ run })).toBe(3);
});

test("takes the interface's MTU, or a smaller one", async () => {
  await sh('ip link set eth0 mtu 4000');
  expect((await echoStack(packet({ name: 'eth0' }))).interfaces().at(-1)!.mtu).toBe(4000);
  expect((await echoStack(packet({ name: 'eth0', mtu: 1280 }))).interfaces().at(-1)!.mtu).toBe(1280);
});

describe('says what to do', () => {
  test.each([
    [{ name: 'eth9' }, /there is no interface named eth9/],
    [{ name: 'lo' }, /lo is not an Ethernet interface/],
    [{ name: 'eth0', mtu: 1501 }, /eth0 has an MTU of 1500: raise that first/],
  ])('for %o', async (options, message) => {
    await expect(echoStack(packet(options))).rejects.toThrow(message);
  });

  test('without a name', () => {
    expect(() => packet({} as never)).toThrow(/"name" must be an interface name/);
  });

  test('without CAP_NET_RAW', async () => {
    const program = `const { packet, Stack } = await import('tapstack');
      await new Stack().attach(packet({ name: 'eth0' }), { address: '10.77.0.2/24' });`;
    const command = ['--bounding-set=-net_raw', '--inh-caps=-net_raw', process.execPath, '--input-type=module'];
    await expect(run('setpriv', command, { input: program })).rejects.toThrow(/using eth0 needs CAP_NET_RAW: run as/);
  });
});
