// What the drivers do for IPv6.
import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { type Driver, packet, tap } from '../../../index.js';
import { burstingSocket, LOSES_UDP_BURSTS } from '../support/bursts.js';
import { defer, setKernel, sh, waitFor } from '../support/index.js';
import { kernelCounters } from '../support/router.js';
import { addVethPair, countersOf, tcpEcho } from '../support/stacks.js';
import { sha256, udpEcho } from '../support/transfers.js';
import { addIpv6Client, echoOverIpv6, HOST_IPV6, STACK_IPV6 } from './support.js';

async function onVeth() {
  await addVethPair();
  await sh(`ip address add ${HOST_IPV6}/64 dev wire nodad`);
  return echoOverIpv6(packet({ name: 'eth0' }));
}

test("the packet driver's offloads are right, as a client behind a router sees them", async () => {
  const stack = await onVeth();
  const client = await addIpv6Client('wire');
  expect(await udpEcho(client, [1452, 1453], STACK_IPV6)).toEqual([1452, 1453]);
  const bytes = randomBytes(1_000_000);
  stack.net.createServer((socket) => socket.end(bytes)).listen(80);
  expect((await client.sh(`sha256sum </dev/tcp/${STACK_IPV6}/80`)).stdout).toContain(sha256(bytes));
  expect(countersOf(stack).ifi_olarge).toBeGreaterThan(0);
  expect(await kernelCounters(client)).toMatchObject({ TcpInCsumErrors: 0, Udp6InCsumErrors: 0 });
});

test('each datagram of a UDP_SEGMENT burst arrives by itself', async () => {
  const stack = await onVeth();
  const socket = await burstingSocket('udp6');
  const replies: Buffer[] = [];
  const bytes = randomBytes(20 * 200 + 7);
  socket.on('message', (reply) => replies.push(reply)).send(bytes, 7, STACK_IPV6);
  if (LOSES_UDP_BURSTS) {
    expect(await waitFor('the loss to be counted', () => countersOf(stack).ifi_ierrors)).toBe(1);
    return;
  }
  await waitFor('the echoes', () => Buffer.concat(replies).length >= bytes.length);
  expect(replies.map(({ length }) => length)).toEqual([...Array(20).fill(200), 7]);
  expect(Buffer.concat(replies)).toEqual(bytes);
});

test('a large frame says how long its segments would be', async () => {
  const sizes = new Set<number>();
  const watched: Driver = {
    open(port) {
      const { input } = port;
      const note = (frame) => {
        if (frame.m_pkthdr.len > 1514) sizes.add(frame.m_pkthdr.tso_segsz);
        input(frame);
      };
      return tap({ hostAddress: `${HOST_IPV6}/64` }).open(Object.assign(port, { input: note }));
    },
  };
  await echoOverIpv6(watched);
  await tcpEcho(Buffer.alloc(100_000), STACK_IPV6);
  // Beside a timestamp, and perhaps SACK blocks.
  expect(Math.max(...sizes)).toBe(1428);
});

test("the host's end takes several addresses, keeps the IPv6 ones that it had, and says what is in the way", async () => {
  await sh('ip tuntap add tap0 mode tap; ip address add fd99::1/64 dev tap0; ip address add fd77::1/48 dev tap0');
  defer(() => sh('ip link delete tap0'));
  const hostAddress = ['10.77.0.1/24', '10.78.0.1/24', 'fd77::1/64'];
  const stack = await echoOverIpv6(tap({ hostAddress }));
  const { stdout } = await sh('ip -brief address show tap0 scope global');
  expect(stdout.match(/\S+\/\d+/g)!.sort()).toEqual([...hostAddress, 'fd99::1/64']);
  await stack.close();

  await expect(echoOverIpv6(tap({ hostAddress, mtu: 1279 }))).rejects.toThrow('MTU of 1279, and IPv6 needs 1280');
  await sh('ip link set tap0 mtu 1500');
  await setKernel('ipv6/conf/tap0/disable_ipv6', 1);
  await expect(echoOverIpv6(tap({ hostAddress }))).rejects.toThrow(/the host has IPv6 turned off/);
});
