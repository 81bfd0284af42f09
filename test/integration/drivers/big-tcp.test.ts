// A sender on the same machine can hand a packet socket frames that are longer than an IP packet.
import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { HostInterface } from '../../../drivers/linux/host-interface.js';
import { loadLibc } from '../../../drivers/linux/libc.js';
import { ask, attribute } from '../../../drivers/linux/netlink.js';
import { packet } from '../../../index.js';
import { HOST_IPV6, ipv6Stack, NO_DETECTION, STACK_IPV6 } from '../ipv6/support.js';
import { defer, requireLinux, setKernel, sh, STACK_ADDRESS } from '../support/index.js';
import { addVethPair, countersOf, startEcho, tcpEcho } from '../support/stacks.js';

const libc = await loadLibc();

/** By netlink, since an older ip(8) has no word for it. */
function allowBigTcp(name: string, bytes: number): void {
  const [RTM_SETLINK, IFLA_GSO_MAX_SIZE, IFLA_GSO_IPV4_MAX_SIZE] = [19, 41, 63];
  const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
  const sizes = [IFLA_GSO_MAX_SIZE, IFLA_GSO_IPV4_MAX_SIZE].map((type) => attribute(type, words(bytes)));
  ask(libc, RTM_SETLINK, 0, words(0, new HostInterface(libc, name).index!, 0, 0), ...sizes);
}

test.for([STACK_ADDRESS, STACK_IPV6])('frames above 64 KiB arrive whole at %s', async (address, context) => {
  requireLinux(context, '6.3');
  await addVethPair();
  allowBigTcp('wire', 500_000);
  // Left to itself, Linux would size its frames by the speed of the machine.
  await setKernel('ipv4/tcp_min_tso_segs', 255);
  await sh(`ip address add ${HOST_IPV6}/64 dev wire nodad
    for to in ${STACK_ADDRESS} ${STACK_IPV6}; do ip route add $to dev wire congctl cubic initcwnd 1000; done`);
  const own = { address: [`${STACK_ADDRESS}/24`, `${STACK_IPV6}/64`] };
  const stack = await ipv6Stack(packet({ name: 'eth0' }), own, { ...NO_DETECTION, 'net.inet.tcp.recvspace': 2 ** 21 });
  startEcho(stack, 'udp6');
  const reads = vi.spyOn(libc, 'recvmsg');
  defer(() => reads.mockRestore());
  const bytes = randomBytes(8_000_000);
  expect(bytes.equals(await tcpEcho(bytes, address))).toBe(true);
  expect(Math.max(...reads.mock.results.map(({ value }) => value))).toBeGreaterThan(140_000);
  expect(countersOf(stack).ifi_ierrors).toBe(0);
  for (const layer of ['ip', 'ip6']) {
    expect(stack.statistics()[layer]).toMatchObject({ dropTooShort: 0, dropBadHeader: 0, dropBadOptions: 0 });
  }
});
