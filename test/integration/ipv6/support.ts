import { type AttachOptions, type Driver, Stack } from '../../../index.js';
import { defer, type Namespace, setKernel, sh, startDaemon } from '../support/index.js';
import { addClient } from '../support/router.js';
import { startEcho } from '../support/stacks.js';

/** The daemon's defaults. */
export const STACK_IPV6 = 'fd77::2';
export const HOST_IPV6 = 'fd77::1';
export const CLIENT_IPV6 = 'fd88::2';

/** Duplicate detection takes a second or two, and has tests of its own. */
export const NO_DETECTION = { 'net.inet6.ip6.dad_count': 0 };

export function startIpv6Daemon(flags: string[] = []) {
  return startDaemon(['--ipv6', '--sysctl', 'net.inet6.ip6.dad_count=0', ...flags]);
}

export async function ipv6Stack(driver: Driver, options: AttachOptions, sysctl: Record<string, number> = NO_DETECTION) {
  const stack = new Stack({ ipv6: true, sysctl });
  defer(() => stack.close());
  await stack.attach(driver, options);
  return stack;
}

/** At the daemon's address, with echo on TCP and UDP port 7. */
export async function echoOverIpv6(driver: Driver): Promise<Stack> {
  const stack = await ipv6Stack(driver, { address: `${STACK_IPV6}/64`, gateway: HOST_IPV6 });
  startEcho(stack, 'udp6');
  return stack;
}

/** The client of `addClient`, at CLIENT_IPV6 too. */
export async function addIpv6Client(serverLink = 'tap0', mtu = 1500): Promise<Namespace> {
  const client = await addClient(serverLink, mtu);
  await setKernel('ipv6/conf/all/forwarding', 1);
  defer(() => setKernel('ipv6/conf/all/forwarding', 0));
  // A router asks for neighbours from a link-local address, and the kernel's own is still tentative.
  await sh(`ip address add fd88::1/64 dev to-client nodad
    for link in to-client ${serverLink}; do ip address add fe80::1/64 dev $link nodad; done`);
  await client.sh(`ip address add ${CLIENT_IPV6}/64 dev eth0 nodad
    ip -6 route add default via fd88::1 advmss 1440`);
  return client;
}
