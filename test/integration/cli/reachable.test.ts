// "Up" means reachable: what cannot work is refused or warned of, at the start and later.
import { expect, test } from 'vitest';
import { defer, Namespace, sh, startDaemon } from '../support/index.js';
import { expectFailure, pingStack } from './support.js';

const MAC = '02:00:00:00:00:99';

async function addLinks(commands: string, ...names: string[]) {
  await sh(commands);
  for (const name of names) defer(() => sh(`ip link delete ${name}`));
}

test("the TAP's own MAC address is refused", async () => {
  await addLinks(`ip tuntap add tap0 mode tap; ip link set tap0 address ${MAC}`, 'tap0');
  await expectFailure(['up', '--mac', MAC], 1, /is the MAC address of the host's end of tap0/);
});

test('a host address that does not cover the stack draws advice, and works with a route', async () => {
  const daemon = await startDaemon(['--host-address', '10.77.0.1/32']);
  await daemon.waitForOutput(/no route to 10.77.0.2 through tap0: .*10.77.0.1\/32 .* use 10.77.0.1\/24/);
  await sh('ip route add 10.77.0.2 dev tap0');
  await pingStack();
  await daemon.waitForOutput(/in order again/);
});

test('a TAP in a bridge, or on its way there, draws the advice --host-address none', async () => {
  const bridge = 'ip link add br0 up type bridge; ip address add 10.77.0.1/24 dev br0';
  await addLinks(`${bridge}; ip tuntap add tap0 mode tap`, 'br0', 'tap0');
  await expectFailure(['up'], 1, /clashes .* on br0: .*to join that bridge, use --host-address none/);
  await sh('ip link set tap0 master br0');
  await expectFailure(['up'], 1, /^tapstack: tap0 is a port of br0.*--host-address none/);
  const advised = await startDaemon(['--host-address', 'none']);
  await pingStack();
  expect((await advised.stop()).stderr).not.toContain('"level":40');
  await (await startDaemon(['--address', '10.78.0.2/24'])).waitForOutput(/tap0 is a port of br0.*--host-address none/);
});

test('what the host does later is warned of, once, and so is its end', async () => {
  const daemon = await startDaemon(['--mac', MAC]);
  for (const [command, message] of [
    ['ip address flush dev tap0', /no route to 10.77.0.2 through tap0: it needs 10.77.0.1\/24 there/],
    ['ip address add 10.77.0.1/24 dev tap0', /in order again/],
    ['ip address add 10.77.0.2/24 dev tap0', /the host has 10.77.0.2 too/],
    ['ip link set tap0 mtu 1400', /"mtu":1400.*MTU has changed/],
    [`ip link set tap0 address ${MAC}`, /tap0 has taken the stack's MAC address/],
    ['ip link set tap0 down', /tap0 is down/],
  ] as const) {
    await sh(command);
    await daemon.waitForOutput(message);
  }
  expect(daemon.stderr.match(/the host has 10.77.0.2 too/g)).toHaveLength(1);
});

test('a route that leads elsewhere, as that of a VPN may, is warned of when it comes', async () => {
  const daemon = await startDaemon();
  await sh('ip route add unreachable 10.77.0.0/25');
  defer(() => sh('ip route delete 10.77.0.0/25'));
  await daemon.waitForOutput(/no route to 10.77.0.2 through tap0: .*no other route in the way/);
});

test.for([
  ['--gateway none --dns 10.9.9.9', /no route to --dns 10.9.9.9/],
  ['--address fd77::2/64 --dns 10.77.0.1', /no route to --dns 10.77.0.1: it needs an IPv4 --address/],
  ['--dns 10.77.0.2', /is the stack itself/],
  ['--dns 10.77.0.255', /is a broadcast address/],
  ['--address 10.77.0.2/24,10.78.0.2/24 --host-address 10.77.0.1/24', /no route to 10.78.0.2 through tap0: add one/],
] as const)('%s is warned of', async ([flags, message]) => {
  await (await startDaemon(flags.split(' '))).waitForOutput(message);
});

test("a name server that can be asked, by a route or by the stack's own --forward, draws no warning", async () => {
  const daemon = await startDaemon(['--dns', '10.9.9.9,10.77.0.2', '--forward', 'udp:53:127.0.0.1:53']);
  expect((await daemon.stop()).stderr).not.toContain('"level":40');
});

test('an IPv4 address that a Linux machine on the link has is warned of', async () => {
  await sh('ip link add eth0 type veth peer name wire; ip link set eth0 up');
  defer(() => sh('ip link delete eth0', { check: false }));
  const neighbour = await Namespace.create();
  await sh(`ip link set wire netns ${neighbour.pid}`);
  await neighbour.sh('ip address add 10.77.0.2/24 dev wire; ip link set wire up');
  await (await startDaemon(['--interface', 'eth0'])).waitForOutput(/another host uses our address/);
});
