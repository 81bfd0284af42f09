// A socket's multicast groups (RFC 3678 §4.1).
import type { ErrorCode } from '../core/errors.js';
import type { Membership, NetworkLayer } from '../ip/network-layer.js';
import { type Address, anyAddress, familyOf, isMulticast, isUnicast, withoutZone } from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';
import type { UdpEndpoint } from './endpoint.js';

/** With no interface, it is the one that packets to the group would leave by. With no source, it is for any. */
export interface Wish {
  readonly group: Address;
  readonly ifp?: Ifnet | null;
  readonly source?: Address | null;
}

export function join(network: NetworkLayer, endpoint: UdpEndpoint, wish: Wish): ErrorCode | null {
  const membership = complete(network, wish);
  if (typeof membership === 'string') return membership;
  const others = endpoint.memberships.filter(({ group, ifp }) => group === membership.group && ifp === membership.ifp);
  if (others.some(({ source }) => source === null || source === membership.source || membership.source === null)) {
    return 'EADDRINUSE';
  }
  const error = network.join(membership);
  if (error === null) endpoint.memberships = [...endpoint.memberships, membership];
  return error;
}

/** With no source, it leaves the group with all its sources. */
export function leave(network: NetworkLayer, endpoint: UdpEndpoint, wish: Wish): ErrorCode | null {
  const membership = complete(network, wish);
  if (membership === 'EINVAL') return membership;
  const leaving = endpoint.memberships.filter(({ group, ifp, source }) => {
    return group === withoutZone(wish.group) && ifp === (wish.ifp ?? ifp) && source === (wish.source ?? source);
  });
  for (const each of leaving) network.leave(each);
  endpoint.memberships = endpoint.memberships.filter((each) => !leaving.includes(each));
  return leaving.length > 0 ? null : 'EADDRNOTAVAIL';
}

function complete(network: NetworkLayer, { group, ifp, source = null }: Wish): Membership | ErrorCode {
  if (!isMulticast(group) || (source !== null && (!isUnicast(source) || familyOf(source) !== familyOf(group))))
    return 'EINVAL';
  const chosen = ifp ?? network.path(group, anyAddress(familyOf(group)))?.ifp;
  return chosen === undefined ? 'ENODEV' : { ifp: chosen, group: withoutZone(group), source };
}
