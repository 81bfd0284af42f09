// Servers of the program's own that answer in place of other hosts, and the addresses that their names get.
import { Server } from 'node:net';
import { codedError, invalidType, invalidValue } from '../../stack/core/errors.js';
import { parseAddress } from '../../stack/net/address-text.js';
import type { Address, Ipv4Address } from '../../stack/net/address.js';
import { covers, coversName, type Destination, isForLoopback, parseRule, type Rule } from './rules.js';

/** The top of 198.18.0.0/15, which is set aside for tests (RFC 2544). */
const FIRST_ADDRESS = parseAddress('198.19.240.1', 'address') as Ipv4Address;
const MOST_NAMES = 4094;

export class Interceptions {
  /** The latest first. */
  private readonly list: { rule: Rule; server: Server }[] = [];
  private readonly addresses = new Map<string, Address>();
  private readonly names = new Map<Address, string>();

  add(target: unknown, server: unknown): void {
    const rule = parseRule(target, 'intercept');
    if (rule.protocol === 'udp') throw invalidValue('target', 'one for TCP', target);
    if (isForLoopback(rule)) throw invalidValue('target', "outside the guest's own loopback", target);
    if (!(server instanceof Server)) throw invalidType('server', 'an http, https, http2, tls or net server', server);
    this.list.unshift({ rule, server });
  }

  serverFor(destination: Destination): Server | null {
    if (destination.protocol !== 'tcp') return null;
    return this.list.find(({ rule }) => covers(rule, destination))?.server ?? null;
  }

  /** The made-up address of an intercepted name. Null for any other. */
  addressOf(name: string): Address | null {
    const known = this.addresses.get(name);
    if (known !== undefined || !this.list.some(({ rule }) => coversName(rule, name))) return known ?? null;
    if (this.names.size >= MOST_NAMES) throw codedError('ENOBUFS', 'too many intercepted names');
    const address = FIRST_ADDRESS + this.names.size;
    this.addresses.set(name, address);
    this.names.set(address, name);
    return address;
  }

  nameOf(address: Address): string | null {
    return this.names.get(address) ?? null;
  }
}
