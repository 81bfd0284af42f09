import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { packet, Stack } from '../../../index.js';
import { HOST_IPV6_ADDRESS, SERVES_ADDRESSES, startDnsmasq } from '../support/dnsmasq.js';
import { defer, HOST_ADDRESS, sh, waitFor } from '../support/index.js';
import { addVethPair } from '../support/stacks.js';

async function joining(options: string[]) {
  await addVethPair();
  const dnsmasq = await startDnsmasq(options);
  const stack = new Stack();
  defer(() => stack.close());
  return { dnsmasq, stack, attach: (address) => stack.attach(packet({ name: 'eth0' }), { address }) };
}

async function greetingFrom(stack: Stack, host: string, family: number) {
  const server = createServer((socket) => socket.end(socket.localAddress)).listen(0);
  defer(() => void server.close());
  await once(server, 'listening');
  return `${await stack.net.connect({ host, port: server.address().port, family }).toArray()}`;
}

test("takes dnsmasq's lease with all its settings, and gives it back", async () => {
  const routes = '--dhcp-option=121,0.0.0.0/0,10.77.0.1,10.5.0.0/16,10.77.0.7,10.6.0.0/24,0.0.0.0';
  const { dnsmasq, stack, attach } = await joining([...SERVES_ADDRESSES, routes, '--dhcp-option=option:mtu,1400']);
  const { address, mac, mtu, dhcp } = await attach('dhcp');
  expect(dnsmasq.leases()).toContain(`${mac} ${address.replace('/24', '')} `);
  expect(dhcp.lease).toMatchObject({ server: HOST_ADDRESS, nameServers: [HOST_ADDRESS], search: ['dev.test', 'test'] });
  expect(mtu).toBe(1400);
  expect(stack.routes().filter((route) => route.interface === 'eth0')).toMatchObject([
    { destination: '10.77.0.0/24', gateway: null },
    { destination: '10.6.0.0/24', gateway: null },
    { destination: '10.5.0.0/16', gateway: '10.77.0.7' },
    { destination: 'default', gateway: HOST_ADDRESS },
  ]);
  expect(await greetingFrom(stack, 'gate', 4)).toBe(`::ffff:${HOST_ADDRESS}`);
  await stack.close();
  await waitFor('the release', () => dnsmasq.leases() === '');
});

test("renews, and takes another address when dnsmasq's range has changed", async () => {
  const { dnsmasq, stack, attach } = await joining([...SERVES_ADDRESSES, '--dhcp-option=option:T1,3']);
  await attach('dhcp');
  await waitFor('a renewal', () => stack.statistics().dhcp.renewals > 0, 30_000);
  await dnsmasq.stop();
  await startDnsmasq(['--dhcp-range=10.77.0.200,10.77.0.200', '--dhcp-authoritative', '--no-ping']);
  await waitFor('the new address', () => stack.interfaces()[1].address === '10.77.0.200/24', 100_000);
  expect(stack.statistics().dhcp.refusals).toBe(1);
});

test('declines an address that the kernel answers for', async () => {
  const { dnsmasq, attach } = await joining(['--dhcp-range=10.77.0.50,10.77.0.50', '--no-ping']);
  await sh('ip route add local 10.77.0.50 dev wire');
  attach('dhcp').catch(() => {});
  await dnsmasq.waitForOutput(/DHCPDECLINE\(wire\) 10\.77\.0\.50/, 30_000);
});

test('with `slaac` alone, names are looked up with what the router advertises', async () => {
  const { stack, attach } = await joining([...SERVES_ADDRESSES, '--dhcp-option=option6:domain-search,test']);
  const { addresses } = await attach('slaac');
  expect(addresses).toEqual([expect.stringMatching(/^fd77::/), expect.stringMatching(/^fe80::/)]);
  expect(stack.dns.getServers()).toEqual([expect.stringMatching(/^(fd77::1|fe80::.*%eth0)$/)]);
  expect(await greetingFrom(stack, 'gate', 0)).toBe(HOST_IPV6_ADDRESS);
});
