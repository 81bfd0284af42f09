// The daemon and its commands over IPv6.
import dgram from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { expectFailure, json } from '../cli/support.js';
import { defer, run, sh, startDaemon, tapstack, waitFor } from '../support/index.js';
import { tcpEcho } from '../support/stacks.js';
import { udpEcho } from '../support/transfers.js';
import { HOST_IPV6, STACK_IPV6, startIpv6Daemon } from './support.js';

const output = async (...args: string[]) => (await tapstack(args)).stdout;
const fetchText = async (url: string) => (await run('curl', ['-sSf', '--noproxy', '*', url])).stdout;

test('with --ipv6, what the daemon says to try works at once, and again after the link was down', async () => {
  const daemon = await startDaemon(['--ipv6']);
  expect(daemon.stdout).toContain("  ping fd77::2\n  curl 'http://[fd77::2]/'\n");
  await sh('ping -c1 -W10 fd77::2');
  expect(await fetchText('http://[fd77::2]/')).toMatch(/fd77::2\/64.*\[fd77::2\]:80 +\[fd77::1\]:\d+ +ESTABLISHED/s);
  expect(await fetchText('http://10.77.0.2/health')).toBe('ok\n');
  expect(daemon.stderr).not.toContain('"level":40');

  await sh('ip link set tap0 down; ip link set tap0 up');
  await waitFor('an answer', async () => (await sh('ping -c1 -W1 fd77::2', { check: false })).code === 0);
});

test('without it, the stack says nothing in IPv6', async () => {
  await startDaemon();
  expect(await json('netstat', '-i')).toMatchObject([{ addresses: ['127.0.0.1/8'] }, { addresses: ['10.77.0.2/24'] }]);
  expect(await fetchText('http://10.77.0.2/')).not.toMatch(/::|IP6/);
  await expectFailure(['ping', '-c1', HOST_IPV6], 1, /IPv6 is off: start the daemon with --ipv6/);
  await expectFailure(['connect', HOST_IPV6, '9'], 1, /IPv6 is off/);
  await expectFailure(['ping', '-6', 'localhost'], 1, /IPv6 is off/);
});

describe('the commands', () => {
  test('ping, connect, and show addresses, routes, neighbours and counters', async () => {
    await startIpv6Daemon();
    expect(await output('ping', '-c1', `[${HOST_IPV6}]`)).toMatch(/^64 bytes from fd77::1: icmp_seq=1 ttl=64/m);
    const server = net.createServer((socket) => socket.resume().end(socket.remoteAddress!)).listen(9000, '::');
    defer(() => server.close());
    await once(server, 'listening');
    expect(await output('connect', 'FD77:0::1', '9000')).toBe(STACK_IPV6);

    const text = await output('netstat', '-airs');
    expect(text).toMatch(/^tcp .* \[::\]:80 /m);
    expect(text).toMatch(/^tap0 +1500 +10.77.0.2\/24,\S*fd77::2\/64/m);
    expect(text).toMatch(/^::\/0 +fd77::1 +tap0$/m);
    expect(await output('arp')).toMatch(/^fd77::1 +fe(:..){5} +tap0 /m);
    expect(await fetchText('http://[fd77::2]/metrics')).toMatch(/^tapstack_ip6_received_total [1-9]/m);
  });

  test('show one family on request, and name a zone that is none', async () => {
    await startIpv6Daemon();
    await sh('ping -c1 -W10 fd77::2; ping -c1 -W10 10.77.0.2');
    expect(await json('arp', '-6')).toMatchObject([{ address: HOST_IPV6 }]);
    expect(await json('arp', '-4')).toMatchObject([{ address: '10.77.0.1' }]);
    expect(await output('netstat', '-ar6')).toMatch(/^[^.]*\[::\]:80[^.]*::\/0[^.]*$/);
    expect(await output('netstat', '-ar4')).not.toContain('::');
    await expectFailure(['connect', 'fe80::1%eth0', '9'], 1, /no interface eth0, only lo0 and tap0/);
  });

  test('--forward takes both families in, and lets either out', async () => {
    const server = net.createServer((socket) => socket.pipe(socket)).listen(9000, '::1');
    const udp = dgram.createSocket('udp4', (data, from) => udp.send(data, from.port, from.address)).bind(9000);
    defer(() => [server, udp].forEach((each) => each.close()));
    await startIpv6Daemon(['--forward', '7:[::1]:9000', '--forward', 'udp:7:127.0.0.1:9000']);
    for (const address of ['10.77.0.2', STACK_IPV6]) {
      expect(String(await tcpEcho(Buffer.from('hello'), address))).toBe('hello');
      expect(await udpEcho({ run }, [1, 3000], address)).toEqual([1, 3000]);
    }
  });
});

test('lists give several addresses, and one of IPv6 alone means no IPv4', async () => {
  const addresses = ['--address', 'fd01::5/64, fd02::5/48', '--sysctl', 'net.inet6.ip6.dad_count=0'];
  await (await startDaemon(addresses)).waitForOutput(/ping fd02::5/);
  for (const host of ['fd01::5', 'fd02::5']) expect(await fetchText(`http://[${host}]/health`)).toBe('ok\n');
  expect((await sh('ip -4 address show tap0')).stdout).toBe('');
});

test.for(['10.77.0.2/24,10.77.0.3/24', 'fd77::2/64,fd77::3/64,fe80::2/64'])(
  'UDP echo replies from the address that was asked, of %s',
  async (list) => {
    const daemon = await startDaemon(['--address', list, '--test-services', '--sysctl', 'net.inet6.ip6.dad_count=0']);
    for (const address of list
      .replace('fe80::2', '$&%tap0')
      .split(/\/\d+,?/)
      .filter(Boolean)) {
      const client = dgram.createSocket(net.isIPv6(address) ? 'udp6' : 'udp4');
      defer(() => client.close());
      // The host's own link-local address may not be usable yet.
      const asking = setInterval(() => client.send('hello', 7, address, () => {}), 100);
      const [, from] = await once(client, 'message').finally(() => clearInterval(asking));
      expect(from.address).toBe(address);
    }
    expect((await daemon.stop()).code).toBe(0);
  },
);

test('a closed port behind --forward is unreachable at a link-local address too', async () => {
  await startDaemon(['--address', 'fe80::2/64', '--forward', 'udp:7:[::1]:9']);
  const client = dgram.createSocket('udp6');
  defer(() => client.close());
  await new Promise<void>((resolve) => client.connect(7, 'fe80::2%tap0', resolve));
  client.send('hello');
  expect((await once(client, 'error'))[0].code).toBe('ECONNREFUSED');
});

test("a subnet of the host's is a clash, also on a link without a carrier", async () => {
  await sh('ip tuntap add idle mode tap; ip address add fd77::9/48 dev idle nodad; ip link set idle up');
  defer(() => sh('ip link delete idle'));
  await expectFailure(['up', '--ipv6'], 1, /fd77::\/64 clashes with fd77::\/48 on idle: .*--address/);
});
