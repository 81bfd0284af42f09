// A socket's multicast groups (RFC 3678 §4.1).
import type { ErrorCode } from '../core/errors.js';
import type { Membership, NetworkLayer } from '../ip/network-layer.js';
import { type Address, anyAddress, asKnownOn, familyOf, isMulticast, isUnicast, withoutZone } from '../net/address.js';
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
  if (membership.source === null && others.length > 0) return 'EADDRINUSE';
  if (others.some(({ source }) => source === membership.source)) return 'EADDRNOTAVAIL';
  const error = network.join(membership);
  if (error !== null) return error;
  endpoint.memberships = [...endpoint.memberships, membership];
  // As on Linux, a named source takes the place of any source.
  const replaced = others.filter(({ source }) => source === null);
  remove(network, endpoint, replaced);
  return null;
}

/** With no source, it leaves the group with all its sources. */
export function leave(network: NetworkLayer, endpoint: UdpEndpoint, wish: Wish): ErrorCode | null {
  if (complete(network, wish) === 'EINVAL') return 'EINVAL';
  const named = wish.source ?? null;
  const own = endpoint.memberships.filter(
    ({ group, ifp }) => group === withoutZone(wish.group) && ifp === (wish.ifp ?? ifp),
  );
  if (named !== null && own.length === 0) return 'EINVAL';
  const leaving = own.filter(({ source, ifp }) => named === null || source === asKnownOn(ifp.if_xname, named));
  remove(network, endpoint, leaving);
  return leaving.length > 0 ? null : 'EADDRNOTAVAIL';
}

function remove(network: NetworkLayer, endpoint: UdpEndpoint, leaving: Membership[]): void {
  for (const each of leaving) network.leave(each);
  endpoint.memberships = endpoint.memberships.filter((each) => !leaving.includes(each));
}

function complete(network: NetworkLayer, { group, ifp, source = null }: Wish): Membership | ErrorCode {
  if (!isMulticast(group) || (source !== null && (!isUnicast(source) || familyOf(source) !== familyOf(group))))
    return 'EINVAL';
  const chosen = ifp ?? network.path(group, anyAddress(familyOf(group)))?.ifp;
  if (chosen === undefined) return 'ENODEV';
  return {
    ifp: chosen,
    group: withoutZone(group),
    source: source === null ? null : asKnownOn(chosen.if_xname, source),
  };
}
