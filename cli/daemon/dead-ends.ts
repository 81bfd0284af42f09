// Whether the stack can reach its --gateway and --dns. With dhcp or slaac, that shows only once the network has answered.
import { Stack } from '../../index.js';
import { isNeighbour } from '../../stack/configuration/routes.js';
import { parseServers } from '../../stack/dns/servers.js';
import { type Address, anyAddress, familyOf, isIpv6, isLinkLocal, type Prefix } from '../../stack/net/address.js';
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';
import { METHODS, ofFamily } from './addresses.js';
import type { Settings } from './settings.js';

/** `given` are the addresses that the network has given so far. */
export function deadEnds(stack: Stack, settings: Settings, given: Prefix[]): string[] {
  const { ip } = Stack.contextOf(stack).layers;
  const canTell = (address: Address): boolean =>
    !(isIpv6(address) && isLinkLocal(address)) &&
    (ofFamily(given, familyOf(address)).length > 0 ||
      !settings.methods.some((method) => METHODS[method] === familyOf(address)));

  const gateways = settings.gateways.filter(canTell).flatMap((gateway) => {
    const own = ofFamily([...settings.addresses, ...given], familyOf(gateway));
    if (isNeighbour(own, gateway)) return [];
    return `--gateway ${formatAddress(gateway)} is not another host in ${own.map(formatPrefix).join(' or ')}: leave it out`;
  });
  const servers = parseServers(settings.dns ?? [], '--dns').flatMap(({ address, port }) => {
    const flag = `--dns ${formatAddress(address)}`;
    const isRelayed = settings.forwards.some((each) => each.protocol === 'udp' && each.port === port);
    if (ip.isLocal(address)) return isRelayed ? [] : `${flag} is the stack itself, which serves no names`;
    if (ip.isBroadcast(address)) return `${flag} is a broadcast address: name one server`;
    if (!canTell(address) || ip.path(address, anyAddress(familyOf(address))) !== null) return [];
    return `the stack has no route to ${flag}: it needs an IPv${familyOf(address)} --address, and --gateway beyond its subnet`;
  });
  return [...gateways, ...servers];
}
