import type { AddressInfo, BlockList } from 'node:net';
import { formatAddress } from '../net/address-text.js';
import type { Address } from '../net/address.js';

export type End = Partial<AddressInfo>;

/** A handle's getsockname and getpeername fill in their argument, and return 0 for success. */
export function describeEnd(out: End, address: Address, port: number): number {
  out.address = formatAddress(address);
  out.family = 'IPv4';
  out.port = port;
  return 0;
}

export function isBlocked(list: BlockList | undefined, address: Address): boolean {
  return list?.check(formatAddress(address)) === true;
}
