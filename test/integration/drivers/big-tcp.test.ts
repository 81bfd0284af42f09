// A sender on the same machine can hand a packet socket frames that are longer than an IP packet.
import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { HostInterface } from '../../../drivers/linux/host-interface.js';
import { loadLibc } from '../../../drivers/linux/libc.js';
import { ask, attribute } from '../../../drivers/linux/netlink.js';
import { packet } from '../../../index.js';
import { defer, requireLinux, sh } from '../support/index.js';
import { addVethPair, countersOf, echoStack, tcpEcho } from '../support/stacks.js';

const libc = await loadLibc();

/** By netlink, since an older ip(8) has no word for it. */
function allowBigTcp(name: string, bytes: number): void {
  const [RTM_SETLINK, IFLA_GSO_MAX_SIZE, IFLA_GSO_IPV4_MAX_SIZE] = [19, 41, 63];
  const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
  const sizes = [IFLA_GSO_MAX_SIZE, IFLA_GSO_IPV4_MAX_SIZE].map((type) => attribute(type, words(bytes)));
  ask(libc, RTM_SETLINK, 0, words(0, new HostInterface(libc, name).index!, 0, 0), ...sizes);
}

test('frames above 64 KiB arrive whole', async (context) => {
  requireLinux(context, '6.3');
  await addVethPair();
  allowBigTcp('wire', 500_000);
  // BBR would size its frames by the speed of the machine.
  await sh('ip route replace 10.77.0.0/24 dev wire congctl cubic initcwnd 300');
  const stack = await echoStack(packet({ name: 'eth0' }));
  const reads = vi.spyOn(libc, 'recvmsg');
  defer(() => reads.mockRestore());
  const bytes = randomBytes(16_000_000);
  expect(bytes.equals(await tcpEcho(bytes))).toBe(true);
  expect(reads.mock.results.some(({ value }) => value > 140_000)).toBe(true);
  expect(countersOf(stack).ifi_ierrors).toBe(0);
  expect(stack.statistics().ip).toMatchObject({ dropTooShort: 0, dropBadHeader: 0 });
});
