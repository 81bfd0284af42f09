// What a host or a router of a simulation is made of, checked before anything is made.
import {
  CSUM_DATA_VALID,
  CSUM_IP,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP6_UDP,
  CSUM_IP_CHECKED,
  CSUM_IP_FRAGS,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
} from '../../mbuf/internal.js';
import { type AttachOptions, checkFits, readPlan } from '../../stack/configuration/plan.js';
import { checkInteger, checkOptionNames, invalidValue } from '../../stack/core/errors.js';
import { IP_MAX_PACKET, IP_MIN_MTU } from '../../stack/ip/protocols.js';
import type { Prefix } from '../../stack/net/address.js';
import type { StackOptions } from '../../stack/stack.js';
import { checkLinkOptions, LINK_OPTION_NAMES, type LinkOptions } from './link-options.js';
import type { NicSettings } from './nic.js';

/** A network card, and its link to the switch. */
export interface CardOptions extends LinkOptions {
  /** 1500 by default. */
  mtu?: number;
  /**
   * What the card does: nothing (the default), everything (`true`), or a mix of flags from `tapstack/mbuf`.
   * To send: CSUM_IP, CSUM_TCP, CSUM_UDP, CSUM_IP_FRAGS, CSUM_TSO, CSUM_IP6_TCP, CSUM_IP6_UDP, CSUM_IP6_TSO.
   * To receive: CSUM_IP_CHECKED, CSUM_DATA_VALID, CSUM_PSEUDO_HDR.
   */
  offload?: boolean | number;
}

export interface InterfaceOptions extends CardOptions, Omit<AttachOptions, 'signal'> {}

export interface HostOptions extends StackOptions, Omit<InterfaceOptions, 'address'> {}

export interface Card {
  readonly nic: NicSettings;
  readonly link: LinkOptions;
}

export interface Interface extends Card {
  readonly attach: AttachOptions;
  readonly prefixes: readonly Prefix[];
}

const CARD_OPTION_NAMES = [...LINK_OPTION_NAMES, 'mtu', 'offload'];
const INTERFACE_OPTION_NAMES = [...CARD_OPTION_NAMES, 'gateway', 'mac'];
export const HOST_OPTION_NAMES = [...INTERFACE_OPTION_NAMES, 'logger', 'sysctl', 'ipv6', 'dns'];

const SEND_OFFLOADS =
  CSUM_IP | CSUM_TCP | CSUM_UDP | CSUM_IP_FRAGS | CSUM_TSO | CSUM_IP6_TCP | CSUM_IP6_UDP | CSUM_IP6_TSO;
const RECEIVE_OFFLOADS = CSUM_IP_CHECKED | CSUM_DATA_VALID | CSUM_PSEUDO_HDR;

export function readCard(options: CardOptions, name: string): Card {
  checkOptionNames(options, CARD_OPTION_NAMES);
  const { mtu = 1500, offload = false, ...link } = options;
  checkLinkOptions(link);
  checkInteger(mtu, 'mtu', IP_MIN_MTU, IP_MAX_PACKET);
  const flags = offloadFlags(offload);
  return { link, nic: { name, mtu, hwassist: flags & SEND_OFFLOADS, checks: flags & RECEIVE_OFFLOADS } };
}

export function readInterface(options: InterfaceOptions, index: number): Interface {
  checkOptionNames(options, ['address', ...INTERFACE_OPTION_NAMES]);
  const { address, gateway, mac, ...rest } = options;
  const card = readCard(rest, `sim${index}`);
  const attach = { address, gateway, mac };
  const plan = readPlan(attach);
  checkFits(plan, card.nic.name, card.nic.mtu);
  return { ...card, attach, prefixes: plan.prefixes };
}

function offloadFlags(offload: boolean | number): number {
  const all = SEND_OFFLOADS | RECEIVE_OFFLOADS;
  if (typeof offload === 'boolean') return offload ? all : 0;
  if ((offload & all) !== offload) throw invalidValue('offload', 'a boolean or a mix of CSUM_ flags', offload);
  return offload;
}
