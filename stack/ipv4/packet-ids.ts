import type { Environment } from '../core/environment.js';
import { type Address, mixAddress } from '../net/address.js';

/** Counters for the identification field, spread by destination so that one peer cannot watch another's (RFC 7739). */
export class PacketIds {
  private readonly secret: number;
  private readonly counters: Uint16Array;

  constructor(environment: Environment) {
    this.secret = environment.random();
    this.counters = Uint16Array.from({ length: 256 }, () => environment.random());
  }

  take(destination: Address, count: number): number {
    const bucket = mixAddress(this.secret, destination) & 0xff;
    const id = this.counters[bucket] ?? 0;
    this.counters[bucket] = id + count;
    return id;
  }
}
