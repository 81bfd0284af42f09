// The guest's side of its link, set up from inside its network namespace.
import { existsSync, writeFileSync } from 'node:fs';
import { codedError } from '../../../stack/core/errors.js';
import { parseAddress, parsePrefix } from '../../../stack/net/address-text.js';
import { type Address, isIpv6 } from '../../../stack/net/address.js';
import { addAddress, addDefaultRoute, routeTo } from '../host-addresses.js';
import { HostInterface } from '../host-interface.js';
import type { Libc } from '../libc.js';
import { openTap, setOffloads } from '../tun.js';
import type { LinkOrders } from './orders.js';

const MOST_SETTLING_MS = 2000;

/** Gives the TAP's descriptor. */
export function createGuestLink(libc: Libc, { name, mtu, offload, subnets }: LinkOrders): number {
  const { fd } = openGuestTap(libc, name);
  setOffloads(libc, fd, offload);
  const usable = subnets
    .map(({ address, gateway }) => ({
      own: parsePrefix(address, 'address'),
      gateway: parseAddress(gateway, 'gateway'),
    }))
    .filter(({ gateway }) => !isIpv6(gateway) || existsSync('/proc/net/if_inet6'));
  // Its addresses are given, so none is to come from an advert, or to wait for duplicate detection.
  setSysctl(`ipv6/conf/${name}/accept_ra`, '0');
  setSysctl(`ipv6/conf/${name}/accept_dad`, '0');
  setSysctl(`ipv6/conf/${name}/disable_ipv6`, usable.some(({ gateway }) => isIpv6(gateway)) ? '0' : '1');

  const tap = new HostInterface(libc, name);
  tap.setMtu(mtu);
  tap.bringUp();
  new HostInterface(libc, 'lo').bringUp();
  for (const { own, gateway } of usable) {
    unlessPresent(() => addAddress(libc, tap.index ?? 0, own));
    unlessPresent(() => addDefaultRoute(libc, tap.index ?? 0, gateway));
    if (routeTo(libc, gateway) !== tap.index) throw codedError('EEXIST', `another interface has the subnet of ${name}`);
    waitUntilUsable(libc, own.address);
  }
  return fd;
}

/** The command has no rights in its namespaces, but the ports there are its own, and so is ping. */
export function openLowPorts(gid: number): void {
  setSysctl('ipv4/ip_unprivileged_port_start', '0');
  setSysctl('ipv4/ping_group_range', `${gid} ${gid}`);
}

function openGuestTap(libc: Libc, name: string): { fd: number } {
  try {
    return openTap(libc, name);
  } catch (error) {
    const { code = 'EIO' } = error as NodeJS.ErrnoException;
    if (code === 'EBUSY') throw codedError(code, `its ${name} is in use: stop the gateway that it already has`);
    if (code !== 'EACCES' && code !== 'EPERM') throw error;
    const advice = 'have root run "chmod 666 /dev/net/tun", as most systems do; in Docker, add --device /dev/net/tun';
    throw codedError(code, `no permission to use /dev/net/tun: ${advice}`);
  }
}

/** What the namespace's owner has set up stays. */
function unlessPresent(add: () => void): void {
  try {
    add();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

/** The kernel takes up a new IPv6 address a moment after it has agreed to it. */
function waitUntilUsable(libc: Libc, address: Address): void {
  const deadline = performance.now() + MOST_SETTLING_MS;
  while (routeTo(libc, address) !== 'local' && performance.now() < deadline) libc.sched_yield();
}

function setSysctl(name: string, value: string): void {
  try {
    writeFileSync(`/proc/sys/net/${name}`, value);
  } catch {
    // In a container /proc/sys is read-only. The link works without any of these.
  }
}
