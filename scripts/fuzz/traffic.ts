import type { Address } from '../../stack/net/address.js';
import type { Dice } from './dice.js';

/** What the peer of one episode speaks: IPv4 or IPv6. */
export interface Traffic {
  readonly stack: Address;
  readonly peer: Address;
  /** A host behind the stack's second interface. */
  readonly beyond: Address;
  readonly group: Address;
  readonly headerBytes: number;
  readonly mtus: readonly [number, ...number[]];
  /** As `attach` takes them, for each of the two interfaces. */
  readonly addresses: readonly [string[], string[]];
  frame(protocol: number, payload: Buffer, fields?: { tos?: number; destination?: Address }): Buffer;
  /** With options or extension headers, and sometimes to many. */
  strangeFrame(dice: Dice, protocol: number, payload: Buffer): Buffer;
  /** A message of ICMP, or of the protocols for neighbours and groups. */
  control(dice: Dice, quote: Buffer): Buffer;
  /** A neighbour asks for the stack's address, or answers for its own. */
  introduction(isAnswer: boolean, neighbour: Address, asked: Address): Buffer;
  /** Cuts an IP frame into pieces of `size` bytes, a multiple of 8. */
  fragments(frame: Buffer, size: number, id: number): Buffer[];
}
