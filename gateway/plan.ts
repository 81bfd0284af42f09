// The guest's network, which is the one that QEMU and slirp4netns give.
import { parseAddress } from '../stack/net/address-text.js';
import { type Address, contains, isIpv6, type Prefix } from '../stack/net/address.js';

export interface Subnet extends Prefix {
  readonly gateway: Address;
  readonly dns: Address;
  readonly guest: Address;
}

function subnet(stem: string, length: number): Subnet {
  const at = (last: string): Address => parseAddress(stem + last, 'address');
  return { address: at('0'), length, gateway: at('2'), dns: at('3'), guest: at('100') };
}

export const IPV4 = subnet('10.0.2.', 24);
export const IPV6 = subnet('fd00::', 64);
/** Always the same, so that a guest that outlives one gateway need not find the next. */
export const GATEWAY_MAC = '52:55:0a:00:02:02';

export function subnetsFor(ipv6: boolean): Subnet[] {
  return ipv6 ? [IPV4, IPV6] : [IPV4];
}

export function subnetLike(address: Address): Subnet {
  return isIpv6(address) ? IPV6 : IPV4;
}

export function isOnGuestNetwork(address: Address): boolean {
  return contains(subnetLike(address), address);
}
