import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { HOST_IPV6_ADDRESS, SERVES_ADDRESSES, startDnsmasq } from '../support/dnsmasq.js';
import {
  defer,
  HOST_ADDRESS,
  requireOtherUsers,
  run,
  sh,
  spawnTapstack,
  startDaemon,
  tapstack,
  waitFor,
} from '../support/index.js';
import { addVethPair } from '../support/stacks.js';

async function greeter(): Promise<string> {
  const server = createServer((socket) => socket.end(`hello from ${socket.localAddress}`)).listen(0);
  defer(() => void server.close());
  await once(server, 'listening');
  return String(server.address().port);
}

test("joins dnsmasq's network, reaches a host there by name, and releases its lease", async () => {
  await addVethPair();
  const dnsmasq = await startDnsmasq([...SERVES_ADDRESSES, `--host-record=four.test,${HOST_ADDRESS}`]);
  const port = await greeter();
  const daemon = await startDaemon(['--interface', 'eth0', '--address', 'dhcp,slaac']);
  const [, address] = /ping (10\.77\.0\.\d+)\n[^]*ping fd77::/.exec(daemon.stdout);

  expect((await tapstack(['connect', 'gate', port])).stdout).toBe(`hello from ${HOST_IPV6_ADDRESS}`);
  expect((await tapstack(['connect', 'Four.test.', port])).stdout).toBe(`hello from ::ffff:${HOST_ADDRESS}`);
  expect((await tapstack(['ping', '-c1', '-4', 'gate'])).stdout).toContain(`PING gate (${HOST_ADDRESS})`);
  expect((await tapstack(['ping', '-c1', 'gate'])).stdout).toContain(`bytes from ${HOST_IPV6_ADDRESS}`);
  for (const [args, message] of [
    [['connect', 'gate', '1'], /gate port 1: connection refused/],
    [['connect', 'none.test', '1'], /no such host \(ENOTFOUND\); asked 10\.77\.0\.1/],
    [['ping', 'refused.example.'], /refused or not answered/],
  ]) {
    expect(await tapstack(args, { check: false })).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  }

  const lease = new RegExp(`eth0 +bound +${address}/24 +(10.77.0.1) +00:5\\d:\\d\\d +\\1 +\\1 +dev.test,test`);
  expect((await tapstack(['netstat', '-i'])).stdout).toMatch(lease);
  expect((await run('curl', ['-sS', `http://${address}/`])).stdout).toMatch(lease);
  expect(dnsmasq.leases()).toContain(address);
  expect((await daemon.stop()).code).toBe(0);
  await waitFor('the release', () => dnsmasq.leases() === '');
});

test('says that it is waiting, answers commands meanwhile, and goes on when a server comes', async () => {
  const daemon = spawnTapstack(['up', '--address', 'dhcp']);
  await daemon.waitForOutput(/waiting for a DHCP server on tap0/);
  expect((await tapstack(['netstat', '-i'])).stdout).toMatch(/tap0 +selecting +-/);
  expect([daemon.stdout, (await sh('ip -4 address show tap0')).stdout]).toEqual(['', '']);
  await sh(`ip address add ${HOST_ADDRESS}/24 dev tap0`);
  await startDnsmasq(SERVES_ADDRESSES, 'tap0');
  await daemon.waitForOutput(/ping 10\.77\.0\.\d+/, 100_000);
  expect((await tapstack(['netstat', '-r'])).stdout).toMatch(/default +10\.77\.0\.1/);
});

test('waits without root, and a signal ends the wait cleanly', async (context) => {
  requireOtherUsers(context);
  const daemon = spawnTapstack(['up', '--address', 'slaac', '--user', 'nobody']);
  await daemon.waitForOutput(/waiting for a router advert/);
  expect(readFileSync(`/proc/${daemon.pid}/status`, 'utf8')).toMatch(/^Uid:\s+65534/m);
  expect(await daemon.stop()).toMatchObject({ code: 0, stdout: '' });
});

test('fails if its device is deleted while it waits', async () => {
  const daemon = spawnTapstack(['up', '--address', 'dhcp']);
  await daemon.waitForOutput(/waiting for/);
  await sh('ip link delete tap0');
  expect(await daemon.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('so the daemon has stopped') });
});

test('asks the servers of --dns', async () => {
  await startDaemon(['--dns', `${HOST_ADDRESS}:1, ${HOST_ADDRESS}:5353`]);
  await startDnsmasq(['--port=5353'], 'tap0');
  expect((await tapstack(['connect', 'gate.test', await greeter()])).stdout).toContain(HOST_ADDRESS);
});

test('holds a lease against --gateway, --dns and the host, once it has one', async () => {
  await addVethPair();
  await startDnsmasq(SERVES_ADDRESSES);
  const flags = ['--interface', 'eth0', '--address', 'dhcp', '--gateway', '10.9.9.9', '--dns', HOST_ADDRESS];
  const daemon = await startDaemon(flags);
  await daemon.waitForOutput(/--gateway 10.9.9.9 is not another host in 10\.77\.0\.\d+\/24/);
  const [, address] = /ping (\S+)/.exec(daemon.stdout);
  await sh(`ip address add ${address}/32 dev wire`);
  await daemon.waitForOutput(new RegExp(`the host has ${address} too`));
  expect(daemon.stderr).not.toContain('--dns');
});

test('a command whose lookup is cut short says that the daemon has stopped', async () => {
  const server = createSocket('udp4').bind(5300);
  defer(() => void server.close());
  const daemon = await startDaemon(['--dns', `${HOST_ADDRESS}:5300`]);
  const connect = spawnTapstack(['connect', 'gate.test', '80']);
  await once(server, 'message');
  await daemon.stop();
  expect(await connect.exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/daemon .*stopped/) });
});
