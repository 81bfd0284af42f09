// Duplicate detection against the kernel, and addresses, routes and name servers from dnsmasq's adverts.
import { describe, expect, test } from 'vitest';
import { tap } from '../../../index.js';
import { requireTool, run, sh, spawn, waitFor } from '../support/index.js';
import { ping } from '../support/transfers.js';
import { HOST_IPV6, ipv6Stack, NO_DETECTION, setKernel, STACK_IPV6 } from './support.js';

const hostAddress = `${HOST_IPV6}/64`;

describe('a duplicate address', () => {
  test('that the kernel has is refused', async () => {
    await expect(ipv6Stack(tap({ hostAddress }), { address: hostAddress }, {})).rejects.toMatchObject({
      code: 'EADDRINUSE',
      message: expect.stringContaining(HOST_IPV6),
    });
  });

  test('that the stack has is given up by the kernel', async () => {
    await ipv6Stack(tap({ hostAddress }), { address: `${STACK_IPV6}/64` });
    await sh(`ip address add ${STACK_IPV6}/64 dev tap0`);
    await waitFor('the kernel', async () => (await sh('ip address show tap0 dadfailed')).stdout.includes(STACK_IPV6));
    // Until then, the kernel takes the stack's adverts for more signs of the conflict.
    await sh(`ip address delete ${STACK_IPV6}/64 dev tap0`);
    expect(await ping({ run }, 56, STACK_IPV6)).toBe(3);
  });
});

test("a router's advert gives an address, a default route and a name server", async () => {
  requireTool('dnsmasq');
  await sh('ip tuntap add tap0 mode tap');
  await setKernel('tap0/accept_dad', 0);
  const attaching = ipv6Stack(tap({ hostAddress: ['fd77::1/64', 'fd99::1/128'] }), { address: 'slaac' }, NO_DETECTION);
  await waitFor('the host', async () => (await sh('ip address show tap0')).stdout.includes('inet6 fe80'));
  const own = ['--no-daemon', '--conf-file=', '--no-resolv', '--no-hosts', '--leasefile-ro', '--interface=tap0'];
  const adverts = ['--dhcp-range=fd77::,ra-only', '--dhcp-option=option6:dns-server,[fd77::1]'];
  spawn('dnsmasq', [...own, ...adverts, '--host-record=far.test,fd99::1']);

  const stack = await attaching;
  const [address] = stack
    .interfaces()
    .at(-1)!
    .addresses.filter((each) => each.startsWith('fd77::'));
  expect(await ping({ run }, 56, address.replace('/64', ''))).toBe(3);
  expect(stack.routes()).toContainEqual({
    destination: '::/0',
    gateway: expect.stringMatching(/^fe80::/),
    interface: 'tap0',
  });
  expect(await stack.ping('fd99::1')).toMatchObject({ address: 'fd99::1' });
});
