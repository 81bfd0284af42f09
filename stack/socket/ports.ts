import type { Core } from '../core/core.js';
import { integerTunable } from '../core/sysctl.js';
import { type Address, ANY_ADDRESS, isIpv6, isUnspecified } from '../net/address.js';

const FIRST_PORT = integerTunable('net.inet.ip.portrange.first', {
  default: 10_000,
  min: 1,
  max: 65_535,
  description: 'One end of the range of ephemeral ports',
});

const LAST_PORT = integerTunable('net.inet.ip.portrange.last', {
  default: 65_535,
  min: 1,
  max: 65_535,
  description: 'The other end of the range of ephemeral ports',
});

const RANDOM_TRIES = 32;

/** A random free port (RFC 6056 §3.3.2), found by a scan when few are left. 0 if there is none. */
export function pickEphemeralPort({ sysctl, environment }: Core, isFree: (port: number) => boolean): number {
  const lowest = Math.min(sysctl.read(FIRST_PORT), sysctl.read(LAST_PORT));
  const count = Math.abs(sysctl.read(LAST_PORT) - sysctl.read(FIRST_PORT)) + 1;
  for (let tries = 0, offset = 0; tries < RANDOM_TRIES + count; tries++) {
    offset = (tries < RANDOM_TRIES ? environment.random() >>> 1 : offset + 1) % count;
    if (isFree(lowest + offset)) return lowest + offset;
  }
  return 0;
}

export interface Binding {
  readonly localAddress: Address;
  readonly localPort: number;
  /** Unless it is true, :: stands for the addresses of both families. */
  readonly ipv6Only?: boolean;
}

const NONE: readonly never[] = [];

/** Listeners or UDP sockets, by their port. */
export class PortTable<T extends Binding> {
  private readonly byPort = new Map<number, readonly T[]>();

  at(port: number): readonly T[] {
    return this.byPort.get(port) ?? NONE;
  }

  all(): T[] {
    return [...this.byPort.values()].flat();
  }

  /** Those that a new binding would take packets from. */
  rivals(wanted: Binding): T[] {
    const overlaps = (other: T): boolean =>
      isBoundTo(other, wanted.localAddress) || isBoundTo(wanted, other.localAddress);
    return this.at(wanted.localPort).filter(overlaps);
  }

  add(binding: T): void {
    this.byPort.set(binding.localPort, [...this.at(binding.localPort), binding]);
  }

  remove(binding: T): void {
    const rest = this.at(binding.localPort).filter((other) => other !== binding);
    if (rest.length > 0) this.byPort.set(binding.localPort, rest);
    else this.byPort.delete(binding.localPort);
  }
}

export function isBoundTo({ localAddress, ipv6Only }: Binding, address: Address): boolean {
  if (!isUnspecified(localAddress)) return localAddress === address;
  return localAddress === ANY_ADDRESS ? !isIpv6(address) : isIpv6(address) || ipv6Only !== true;
}
