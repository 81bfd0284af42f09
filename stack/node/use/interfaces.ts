// os.networkInterfaces(), from which packages pick the addresses to listen on, to join groups on, and to announce.
import os from 'node:os';
import type { InterfaceAddress } from '../../ip/addresses.js';
import type { Ip } from '../../ip/ip.js';
import { formatAddress, formatPrefix, formatWithoutZone } from '../../net/address-text.js';
import { isIpv6, isLinkLocal, LIMITED_BROADCAST, networkOf } from '../../net/address.js';
import { fromGroups, IPV6_GROUPS } from '../../net/ipv6-address.js';
import { patchInUse } from './patch.js';

const ALL_ONES = fromGroups(new Array<number>(IPV6_GROUPS).fill(0xffff));

export function patchInterfaces(): void {
  patchInUse(os, 'networkInterfaces', ({ layers: { ip } }) => {
    const entries = ip.interfaces.map((ifp) => {
      const usable = ip.linksOf(ifp).flatMap((link) => link.addresses.filter(({ address }) => ip.isLocal(address)));
      return [ifp.if_xname, usable.map((own) => describe(ip, own))] as const;
    });
    return Object.fromEntries(entries.filter(([, addresses]) => addresses.length > 0));
  });
}

function describe(ip: Ip, own: InterfaceAddress): os.NetworkInterfaceInfo {
  const { address, length, link } = own;
  const common = {
    address: formatWithoutZone(address),
    netmask: formatAddress(networkOf({ address: isIpv6(address) ? ALL_ONES : LIMITED_BROADCAST, length })),
    mac: link.ifp.mac.toString(),
    internal: link.isLoopback,
    cidr: formatPrefix(own),
  };
  if (!isIpv6(address)) return { ...common, family: 'IPv4' };
  return { ...common, family: 'IPv6', scopeid: isLinkLocal(address) ? ip.interfaces.indexOf(link.ifp) + 1 : 0 };
}
