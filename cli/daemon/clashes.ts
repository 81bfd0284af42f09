// Whether the stack's addresses fit in with the host's own networks.
import { existsSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { HostInterface } from '../../drivers/linux/host-interface.js';
import { type HostLink, readLink } from '../../drivers/linux/host-link.js';
import type { Libc } from '../../drivers/linux/libc.js';
import { contains, isIpv6, isLinkLocal, networkOf, type Prefix } from '../../stack/net/address.js';
import { formatAddress, formatPrefix, parsePrefix } from '../../stack/net/address-text.js';
import { Failure } from '../failure.js';
import { bridgeAdvice } from './reachability.js';
import type { Settings } from './settings.js';

interface HostNetwork {
  name: string;
  prefix: Prefix;
}

export function checkForClashes(libc: Libc, { name, addresses, hostAddresses }: Settings): void {
  const owned = ownedAddresses().filter(isShared);
  // Without an address of ours on it, the link may well be bridged to one of the host's subnets.
  if (hostAddresses.length > 0) {
    const others = [...owned, ...ipv4Subnets(), ...ipv6Subnets().filter(isShared)].filter((each) => each.name !== name);
    for (const prefix of addresses) checkSubnet(libc, name, prefix, others, '--address');
    for (const prefix of hostAddresses) checkSubnet(libc, name, prefix, others, '--host-address');
  }
  const owner = owned.find(({ prefix }) => addresses.some(({ address }) => address === prefix.address));
  if (owner !== undefined) {
    throw new Failure(
      `${formatAddress(owner.prefix.address)} is the host's own address on ${owner.name}: choose another with --address`,
    );
  }
}

/** Each link has its own fe80::/64. */
function isShared({ prefix: { address } }: HostNetwork): boolean {
  return !isIpv6(address) || !isLinkLocal(address);
}

function checkSubnet(libc: Libc, tapName: string, own: Prefix, others: HostNetwork[], flag: string): void {
  const clash = others.find(({ prefix }) => contains(prefix, own.address) || contains(own, prefix.address));
  if (clash === undefined) return;
  const tap = linkNamed(libc, tapName);
  if (tap !== null && tap.master !== 0 && tap.masterKind !== 'vrf') throw new Failure(bridgeAdvice(libc, tap));
  const subnet = formatPrefix({ ...own, address: networkOf(own) });
  const toJoin =
    linkNamed(libc, clash.name)?.kind === 'bridge'
      ? '; for a TAP that is to join that bridge, use --host-address none'
      : '';
  throw new Failure(
    `the subnet ${subnet} clashes with ${formatPrefix(clash.prefix)} on ${clash.name}: choose another with ${flag}${toJoin}`,
  );
}

function linkNamed(libc: Libc, name: string): HostLink | null {
  const { index } = new HostInterface(libc, name);
  return index === null ? null : readLink(libc, index);
}

function ownedAddresses(): HostNetwork[] {
  return Object.entries(networkInterfaces()).flatMap(([name, entries = []]) =>
    entries.flatMap(({ cidr }) => (cidr ? [{ name, prefix: parsePrefix(cidr, name) }] : [])),
  );
}

/** Routes without a gateway. Node leaves out interfaces with no carrier, such as an unused docker0; these do not. */
function ipv4Subnets(): HostNetwork[] {
  const readHex = (text: string): number => Buffer.from(text, 'hex').readInt32LE();
  const [, ...routes] = readTable('/proc/net/route');
  return routes.flatMap(([name = '', destination = '', gateway = '', , , , , mask = '']) => {
    const length = Math.clz32(~readHex(mask));
    // A VPN takes over the default route with two routes of length 1.
    return readHex(gateway) === 0 && length > 1 ? [{ name, prefix: { address: readHex(destination), length } }] : [];
  });
}

function ipv6Subnets(): HostNetwork[] {
  return readTable('/proc/net/ipv6_route').flatMap(
    ([destination = '', bits = '', , , gateway = '', , , , , name = '']) => {
      const length = parseInt(bits, 16);
      // Wider routes are a VPN's or the multicast one, and those on lo only refuse.
      if (length <= 8 || name === 'lo' || !/^0+$/.test(gateway)) return [];
      return [{ name, prefix: parsePrefix(`${destination.replace(/.{4}(?!$)/g, '$&:')}/${length}`, name) }];
    },
  );
}

/** Empty if the kernel lacks the protocol. */
function readTable(path: string): string[][] {
  if (!existsSync(path)) return [];
  return readFileSync(path, 'latin1')
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split(/\s+/));
}
