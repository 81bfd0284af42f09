// Giving an interface addresses, and taking them away.
import { codedError, invalidType, invalidValue } from '../core/errors.js';
import { InterfaceAddress } from '../ip/addresses.js';
import type { Link } from '../ip/link.js';
import { IPV6_MIN_MTU } from '../ip/protocols.js';
import type { Layers } from '../layers.js';
import { formatPrefix, parseAddress, parseHostPrefix, parsePrefix } from '../net/address-text.js';
import { type Address, asKnownOn, type Family, familyOf, isIpv6, type Prefix, withoutZone } from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import { zoneOf } from '../net/ipv6-address.js';
import { findInterface, isNeighbour } from './routes.js';

/** Wherever one address is taken, several are. */
export function listOf(value: unknown, name: string): unknown[] {
  if (!Array.isArray(value)) return [value];
  if (value.length === 0) throw invalidType(name, 'an address, or an array with one or more', value);
  return value;
}

export function checkIsFree({ ip }: Layers, prefix: Prefix): void {
  if (!ip.addresses.isTaken(prefix.address)) return;
  throw codedError('EADDRINUSE', `the stack has the address ${formatPrefix(prefix)} already`);
}

export function checkCarriesIpv6(name: string, mtu: number): void {
  if (mtu < IPV6_MIN_MTU)
    throw codedError('EINVAL', `IPv6 needs an MTU of ${IPV6_MIN_MTU} or more, and ${name} has ${mtu}`);
}

export function checkZone(address: Address, name: string): void {
  if (isIpv6(address) && zoneOf(address) !== '' && zoneOf(address) !== name) {
    throw invalidValue('zone', `the interface's own name, ${name}`, zoneOf(address));
  }
}

/** Asking for a link of IPv6 turns it on. */
export function linkOf(layers: Layers, ifp: Ifnet, family: Family): Link {
  const version = family === 6 ? layers.ipv6 : layers.ipv4;
  layers.ip.turnOn(version);
  const link = version.links.get(ifp);
  if (link === undefined) throw codedError('ENODEV', `${ifp.if_xname} is detached`);
  return link;
}

/** Resolves once the address is usable, which for IPv6 takes a test that no neighbour has it. */
export function assign(layers: Layers, ifp: Ifnet, prefix: Prefix): Promise<void> {
  const own = new InterfaceAddress(linkOf(layers, ifp, familyOf(prefix.address)), prefix);
  const usable = new Promise<void>((resolve, reject) => {
    own.onSettled.push((outcome) => {
      const what = `${formatPrefix(prefix)} on ${ifp.if_xname}`;
      if (outcome === 'usable') resolve();
      else if (outcome === 'duplicate') reject(codedError('EADDRINUSE', `another host has ${what} already`));
      else reject(codedError('ECANCELED', `${what} was removed before it was usable`));
    });
  });
  // A duplicate is logged too, so nobody has to wait for this.
  usable.catch(() => undefined);
  layers.ip.addresses.add(own);
  return usable;
}

export function addAddress(layers: Layers, name: string, address: string): Promise<void> {
  const ifp = findInterface(layers, name);
  const prefix = parseHostPrefix(address, 'address');
  checkZone(prefix.address, name);
  if (isIpv6(prefix.address)) checkCarriesIpv6(name, ifp.if_data.ifi_mtu);
  checkIsFree(layers, { ...prefix, address: asKnownOn(ifp.if_xname, prefix.address) });
  return assign(layers, ifp, prefix);
}

/** The routes through its neighbours go with the last address of a subnet. */
export function removeAddress(layers: Layers, name: string, text: string): boolean {
  const { ip } = layers;
  const ifp = findInterface(layers, name);
  const hasLength = typeof text === 'string' && text.includes('/');
  const { address, length } = hasLength
    ? parsePrefix(text, 'address')
    : { address: parseAddress(text, 'address'), length: null };
  checkZone(address, name);
  const all = ip.linksOf(ifp).flatMap((link) => link.addresses);
  const own = all.find(
    (each) => withoutZone(each.address) === withoutZone(address) && each.length === (length ?? each.length),
  );
  if (own === undefined) return false;
  ip.addresses.remove(own);
  ip.routes.remove(({ ifp: via, gateway }) => {
    return via === ifp && gateway !== null && isNeighbour([own], gateway) && !isNeighbour(own.link.addresses, gateway);
  });
  return true;
}
