// Duplicate detection against the kernel, and addresses, routes and name servers from radvd's adverts.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tap } from '../../../index.js';
import { defer, requireTool, run, setKernel, sh, spawn, temporaryFolder, waitFor } from '../support/index.js';
import { ping } from '../support/transfers.js';
import { HOST_IPV6, ipv6Stack, NO_DETECTION, STACK_IPV6 } from './support.js';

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

async function startRadvd() {
  requireTool('radvd');
  const folder = temporaryFolder();
  const configuration = `interface tap0 {
    AdvSendAdvert on; AdvLinkMTU 1400; AdvCurHopLimit 33;
    prefix fd77::/64 { };
    prefix fd55::/64 { AdvAutonomous off; };
    route fd66::/48 { };
    RDNSS ${HOST_IPV6} { };
    DNSSL lab.test { };
  };`;
  writeFileSync(join(folder, 'conf'), configuration, { mode: 0o600 });
  return spawn('radvd', ['--nodaemon', '--logmethod=stderr', '--config=conf', '--pidfile=pid'], { cwd: folder });
}

describe('with radvd', () => {
  async function attachBySlaac() {
    await sh('ip tuntap add tap0 mode tap');
    defer(() => sh('ip link delete tap0'));
    await setKernel('ipv6/conf/tap0/accept_dad', 0);
    await setKernel('ipv6/conf/all/forwarding', 1);
    const attaching = ipv6Stack(tap({ hostAddress: [hostAddress, 'fd99::1/128'] }), { address: 'slaac' }, NO_DETECTION);
    await waitFor('the host', async () => (await sh('ip address show tap0')).stdout.includes('inet6 fe80'));
    const radvd = await startRadvd();
    const stack = await attaching;
    const globals = () =>
      stack
        .interfaces()
        .at(-1)!
        .addresses.filter((each) => !each.startsWith('fe80'));
    return { stack, radvd, globals };
  }

  test('an advert gives an address, routes, link settings and a name server, and the last one takes some back', async () => {
    const { stack, radvd, globals } = await attachBySlaac();
    expect(globals()).toEqual([expect.stringMatching(/^fd77::.*\/64$/)]);
    const [address] = globals()[0].split('/');
    expect((await sh(`ping -c1 -W10 ${address}`)).stdout).toContain('ttl=33');
    const byDefault = { destination: '::/0', gateway: expect.stringMatching(/^fe80::/), interface: 'tap0' };
    expect(stack.routes()).toContainEqual(byDefault);
    expect(stack.routes()).toContainEqual({ destination: 'fd55::/64', gateway: null, interface: 'tap0' });
    expect(stack.dns.getServers()).toEqual([HOST_IPV6]);

    // It would fit the device, but not the advertised MTU.
    await stack.ping('fd99::1', { size: 1400 });
    expect((await sh('cat /proc/net/snmp6')).stdout).toMatch(/^Ip6ReasmOKs\s+1$/m);

    await radvd.stop();
    await waitFor('the name server to go', () => stack.dns.getServers().length === 0);
    expect(stack.routes()).not.toContainEqual(byDefault);
    expect(globals()).toHaveLength(1);
  });
});
