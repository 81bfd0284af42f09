// What a guest may reach, and look up. Every way out is judged here, on the very address that is to be dialled.
import type { Locality } from '../../drivers/host/host.js';
import type { Address } from '../../stack/net/address.js';
import { type AddressKind, embeddedIn, kindOf, liesWithinClosed } from './address-kinds.js';
import { covers, coversAddress, coversName, coversService, type Destination, type Rule } from './rules.js';

export interface Policy {
  /** Null if there is no allow list. An empty one allows nothing. */
  readonly allow: readonly Rule[] | null;
  readonly deny: readonly Rule[];
  readonly offline: boolean;
}

export interface Ruling {
  readonly allowed: boolean;
  readonly reason: string;
  /** `decide` is not asked. */
  readonly final: boolean;
  readonly rule?: Rule;
  /** Of the destination's names, the one that the rule is about. */
  readonly name?: string;
}

export const CLOSED: Ruling = { allowed: false, reason: 'closed address', final: true };

const because = (allowed: boolean, reason: string): Ruling => ({ allowed, reason, final: false });

function by(allowed: boolean, rule: Rule, names: readonly string[] = []): Ruling {
  const name = names.find((each) => coversName(rule, each));
  return { allowed, reason: `${allowed ? 'allow' : 'deny'} ${rule.text}`, final: false, rule, name };
}

export function judgeFlow(
  policy: Policy,
  destination: Destination,
  localityOf: (address: Address) => Locality,
): Ruling {
  const kind = kindOf(destination.address, localityOf);
  if (kind === 'closed') return CLOSED;
  const ruling = policy.offline
    ? because(false, 'offline')
    : (denialOf(policy, destination) ?? allowanceOf(policy, destination, kind));
  return kind === 'host' || kind === 'link-local' ? { ...ruling, final: true } : ruling;
}

/** A deny rule also holds for the names that CNAMEs led to, and for an IPv4 address inside an IPv6 one. */
export function denialOf({ deny }: Policy, destination: Destination): Ruling | null {
  if (deny.length === 0) return null;
  const { address, names, aliases } = destination;
  const outer = { ...destination, names: [...names, ...aliases] };
  const inner = { ...outer, address: embeddedIn(address) ?? address };
  const rule = deny.find((each) => covers(each, outer) || covers(each, inner));
  return rule === undefined ? null : by(false, rule, names);
}

function allowanceOf({ allow }: Policy, destination: Destination, kind: AddressKind): Ruling {
  const isClosed = kind === 'host' || kind === 'link-local';
  const candidates = allow?.filter((each) => coversService(each, destination)) ?? [];
  const isNarrow = ({ target }: Rule): boolean => typeof target !== 'string' && liesWithinClosed(target);
  const byAddress = candidates.find(
    (each) => coversAddress(each, destination.address) && (!isClosed || isNarrow(each)),
  );
  if (byAddress !== undefined) return by(true, byAddress);
  if (isClosed) return because(false, `${kind} address`);
  if (allow === null) return because(true, 'no allow list');

  // Whoever runs a name's servers chooses its addresses, so a name leads only to public ones.
  if (kind === 'private') return because(false, 'private address');
  const byName = candidates.find((each) => covers(each, destination));
  return byName === undefined ? because(false, 'not allowed') : by(true, byName, destination.names);
}

/** A name that is denied only for some ports, or for one protocol, is still looked up. */
export function judgeLookup({ allow, deny, offline }: Policy, name: string): Ruling {
  const denial = deny.find((each) => coversName(each, name) && each.protocol === null && each.ports === null);
  if (denial !== undefined) return by(false, denial);
  if (offline) return because(false, 'offline');
  if (allow === null) return because(true, 'no allow list');
  const byName = allow.find((each) => coversName(each, name));
  return byName === undefined ? because(false, 'not allowed') : by(true, byName);
}
