// The frames of a turn leave in few system calls, and arrive as if each had had its own.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { loadLibc } from '../../../drivers/linux/libc.js';
import { packet, type Stack, tap } from '../../../index.js';
import { addIpv6Client, CLIENT_IPV6, HOST_IPV6, ipv6Stack, STACK_IPV6 } from '../ipv6/support.js';
import { defer, HOST_ADDRESS, requireLinux, sh, STACK_ADDRESS, waitFor } from '../support/index.js';
import { kernelCounters } from '../support/router.js';
import { addVethPair, countersOf, echoStack, tcpEcho } from '../support/stacks.js';

const libc = await loadLibc();
const hostAddress = [`${HOST_ADDRESS}/24`, `${HOST_IPV6}/64`];
const own = { address: [`${STACK_ADDRESS}/24`, `${STACK_IPV6}/64`], gateway: [HOST_ADDRESS, HOST_IPV6] };

function spyOn(name: 'writev' | 'syscall') {
  const spy = vi.spyOn(libc, name);
  defer(() => spy.mockRestore());
  return spy;
}

/** Sends from a handler, so that the datagrams share a turn. */
async function sendInOneTurn(stack: Stack, address: string, datagrams: [Buffer, number][]) {
  const socket = stack.dgram.createSocket(address.includes(':') ? 'udp6' : 'udp4').bind(0);
  socket.on('message', () => datagrams.forEach(([data, port]) => socket.send(data, port, address)));
  await once(socket, 'listening');
  socket.send('now', socket.address().port, address.includes(':') ? '::1' : '127.0.0.1');
  await once(socket, 'message');
  await new Promise(setImmediate);
}

async function listen(port: number) {
  const heard: Buffer[] = [];
  const socket = createSocket('udp6', (data) => heard.push(data)).bind(port);
  defer(() => socket.close());
  await once(socket, 'listening');
  return heard;
}

const to = (port: number, ...sizes: number[]) => sizes.map((size): [Buffer, number] => [randomBytes(size), port]);
const times = (count: number, size: number) => Array<number>(count).fill(size);
const dataFor = (port: number, datagrams: [Buffer, number][]) =>
  datagrams.filter((each) => each[1] === port).map(([data]) => data);

describe.each([
  { family: 4, host: HOST_ADDRESS, client: '10.88.0.2' },
  { family: 6, host: HOST_IPV6, client: CLIENT_IPV6 },
])('datagrams over IPv$family', ({ family, host, client }) => {
  test('go in one write for each run of a flow and size, and a client behind a router gets each', async (context) => {
    requireLinux(context, '6.2');
    const stack = await ipv6Stack(tap({ hostAddress }), own);
    const far = await addIpv6Client();
    const printer = `dgram.createSocket('udp6', (data) => console.log(data.toString('hex'))).bind(5000, () => console.error('bound'))`;
    const receiver = far.spawn(process.execPath, ['-e', printer]);
    await receiver.waitForOutput(/bound/);
    await stack.ping(client);
    const writes = spyOn('writev');
    // A shorter one ends a run, a longer one begins the next, and 64 KiB are the limit.
    const datagrams = to(5000, ...times(5, 101), 7, ...times(3, 101), ...times(50, 1400));
    await sendInOneTurn(stack, client, datagrams);
    const headers = family === 4 ? 52 : 72;
    const written = writes.mock.results.map(({ value }) => value - headers);
    expect(written).toEqual(expect.arrayContaining([512, 303, 46 * 1400, 4 * 1400]));
    await waitFor('all', () => receiver.stdout.split('\n').length > datagrams.length);
    expect(receiver.stdout).toBe(datagrams.map(([data]) => `${data.toString('hex')}\n`).join(''));
    expect(await kernelCounters(far)).toMatchObject({ UdpInCsumErrors: 0, Udp6InCsumErrors: 0, IpInHdrErrors: 0 });
  });

  test.each(['tap', 'packet'])(
    'of other flows, empty ones and fragments keep their places, with %s',
    async (driver) => {
      if (driver === 'packet') await addVethPair().then(() => sh(`ip address add ${HOST_IPV6}/64 dev wire nodad`));
      const stack = await ipv6Stack(driver === 'tap' ? tap({ hostAddress }) : packet({ name: 'eth0' }), own);
      const heard = [await listen(5000), await listen(5001)];
      await stack.ping(host);
      const before = countersOf(stack).ifi_opackets;
      const datagrams = [...to(5000, 9, 9), ...to(5001, 9, 9, 0, 0, 9), ...to(5000, 2000, 2000, ...times(70, 1))];
      await sendInOneTurn(stack, host, datagrams);
      await waitFor('all', () => heard.flat().length === datagrams.length);
      expect(heard).toEqual([dataFor(5000, datagrams), dataFor(5001, datagrams)]);
      expect(countersOf(stack).ifi_opackets - before).toBeGreaterThanOrEqual(datagrams.length + 2);
    },
  );
});

test('a kernel that refuses joined datagrams is given each by itself from then on', async () => {
  const stack = await echoStack(tap({ hostAddress: hostAddress[0] }));
  const heard = await listen(5000);
  await stack.ping(HOST_ADDRESS);
  const { writev } = libc;
  // A negative count draws the same EINVAL.
  const writes = spyOn('writev').mockImplementation((fd, vectors, count) =>
    writev(fd, vectors, count > 2 ? -1 : count),
  );
  const datagrams = to(5000, 9, 9, 9);
  await sendInOneTurn(stack, HOST_ADDRESS, datagrams);
  await waitFor('all', () => heard.length === 3);
  expect(heard).toEqual(dataFor(5000, datagrams));
  expect(writes.mock.calls.map(([, , count]) => count)).toEqual([4, 2, 2, 2]);
});

describe('without offloads', () => {
  test.each(['allows', 'forbids'])('a transfer is whole where the kernel %s io_submit', async (verdict) => {
    const stack = await echoStack(tap({ hostAddress: hostAddress[0], offload: false }));
    const [writes, calls] = [spyOn('writev'), spyOn('syscall')];
    if (verdict === 'forbids') calls.mockReturnValue(-1);
    const bytes = randomBytes(1_000_000);
    expect(bytes.equals(await tcpEcho(bytes))).toBe(true);
    expect(writes.mock.calls.length < 500).toBe(verdict === 'allows');
    expect(countersOf(stack).ifi_oerrors).toBe(0);
  });

  test('each frame of a batch that the device refuses is counted', async () => {
    const stack = await echoStack(tap({ hostAddress: hostAddress[0], offload: false }));
    await stack.ping(HOST_ADDRESS);
    const socket = stack.dgram.createSocket('udp4').bind(5000);
    socket.on('message', () => {
      // Blocks, so that the stack has not heard of it yet.
      execFileSync('ip', ['link', 'set', 'tap0', 'down']);
      for (let count = 0; count < 10; count++) socket.send('x', 5000, HOST_ADDRESS);
    });
    socket.send('now', 5000);
    expect(await waitFor('errors', () => countersOf(stack).ifi_oerrors)).toBe(10);
  });
});
