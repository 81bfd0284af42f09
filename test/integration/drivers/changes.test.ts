// The host changes a link under a running stack.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { packet, type Socket, type Stack, tap } from '../../../index.js';
import { defer, HOST_ADDRESS, Namespace, run, sh, STACK_ADDRESS, waitFor } from '../support/index.js';
import { addVethPair, echoStack } from '../support/stacks.js';
import { ping } from '../support/transfers.js';

const hostAddress = `${HOST_ADDRESS}/24`;
const NEW_MAC = '02:00:00:00:00:99';
const linkOf = (stack: Stack) => stack.interfaces().at(-1)!;

describe("the host's end gets a new MAC address", () => {
  test.each([
    ['while it is up', `ip link set tap0 address ${NEW_MAC}`],
    ['while it is down', `ip link set tap0 down; ip link set tap0 address ${NEW_MAC}; ip link set tap0 up`],
  ])('%s, and a client that only listens still hears', async (_, commands) => {
    const stack = await echoStack(tap({ hostAddress }));
    const server = stack.net.createServer().listen(80);
    const client = connect(80, STACK_ADDRESS).on('error', () => {});
    // A FIN would be sent again into the next test, and tell its stack the host's address.
    defer(() => client.resetAndDestroy());
    const [socket] = (await once(server, 'connection')) as [Socket];
    await sh(commands);
    socket.on('error', () => {}).write('news');
    await waitFor('the news', () => client.read());
    expect(stack.neighbours()).toMatchObject([{ mac: NEW_MAC }]);
  });
});

test('a new TAP is given a MAC address that udev leaves alone, and a persistent one keeps its own', async () => {
  await sh(`ip tuntap add kept mode tap; ip link set kept address ${NEW_MAC}`);
  defer(() => sh('ip link delete kept'));
  for (const name of ['kept', 'new0', 'new1']) await echoStack(tap({ name }));
  const { stdout } = await sh('ip -brief link');
  expect(stdout).toMatch(new RegExp(`^kept .* ${NEW_MAC} .*^new0 +\\w+ +fe:.*^new1 +\\w+ +fe:`, 'ms'));
});

test('a TAP that joins a bridge announces itself there', async () => {
  // A bridge without a MAC address of its own would take the TAP's, and forget its neighbours.
  await sh(`ip link add br0 up address 02:00:00:00:00:01 type bridge; ip address add ${hostAddress} dev br0`);
  defer(() => sh('ip link delete br0'));
  const stack = await echoStack(tap());
  await sh(`ip neighbour add ${STACK_ADDRESS} lladdr ${NEW_MAC} nud stale dev br0; ip link set tap0 master br0`);
  const cached = async () => (await sh(`ip neighbour show ${STACK_ADDRESS}`)).stdout;
  await waitFor('the old address to be replaced', async () => (await cached()).includes(linkOf(stack).mac));
});

describe('the MTU is followed', () => {
  test('of a TAP, down and up', async () => {
    const stack = await echoStack(tap({ hostAddress }));
    for (const mtu of [1400, 9000]) {
      await sh(`ip link set tap0 mtu ${mtu}`);
      await waitFor('the MTU', () => linkOf(stack).mtu === mtu);
      expect(await ping({ run }, 20_000)).toBe(3);
    }
  });

  test('of a shared interface, also under a new name, up to the one that was asked for', async () => {
    await addVethPair();
    const stack = await echoStack(packet({ name: 'eth0', mtu: 1450 }));
    await sh('ip link set eth0 down; ip link set eth0 name eth1 mtu 1400 up; ip link set wire mtu 1400');
    await waitFor('the MTU', () => linkOf(stack).mtu === 1400);
    await waitFor('the link', async () => (await sh('ip link | grep -c "state UP" || true')).stdout === '2\n');
    expect(await ping({ run }, 2000)).toBe(3);
    await sh('ip link set eth1 mtu 9000');
    await waitFor('the MTU', () => linkOf(stack).mtu === 1450);
  });

  test('through more changes than the netlink socket holds', async () => {
    const stack = await echoStack(tap({ hostAddress }));
    const input = Array.from({ length: 2001 }, (_, step) => `link set tap0 mtu ${2000 + step}\n`).join('');
    // Blocks, so that nothing is read meanwhile.
    execFileSync('ip', ['-batch', '-'], { input });
    await waitFor('the last MTU', () => linkOf(stack).mtu === 4000);
    await sh('ip link set tap0 mtu 1300');
    await waitFor('the next MTU', () => linkOf(stack).mtu === 1300);
  });
});

test('a TAP goes on working in another network namespace', async () => {
  await echoStack(tap());
  const far = await Namespace.create();
  await sh(`ip link set tap0 netns ${far.pid}`);
  await far.sh(`ip address add ${hostAddress} dev tap0; ip link set tap0 up`);
  expect(await ping(far)).toBe(3);
});
