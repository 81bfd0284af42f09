// Duplicate address detection (RFC 4862 §5.4): a new address is asked for, and is ours if nobody answers.
import { integerTunable } from '../../core/sysctl.js';
import { Timer } from '../../core/timers.js';
import type { InterfaceAddress } from '../../ip/addresses.js';
import { isLinkLocal } from '../../net/address.js';
import { ANY_IPV6_ADDRESS, bytesOf, type Ipv6Address } from '../../net/ipv6-address.js';
import type { NeighbourDiscovery } from './discovery.js';
import { NEIGHBOUR_SOLICITATION, NONCE, type Option, solicitedNodeOf, writeOption } from './messages.js';

const PROBES = integerTunable('net.inet6.ip6.dad_count', {
  default: 1,
  min: 0,
  max: 10,
  description: 'Solicitations, a second apart, that test whether a new IPv6 address is free; 0 is no test',
});

const NONCE_BYTES = 6;

interface Test {
  readonly nonce: Buffer;
  readonly timer: Timer<InterfaceAddress>;
  probesLeft: number;
}

export class DuplicateDetection {
  private readonly tests = new Map<InterfaceAddress, Test>();

  constructor(private readonly discovery: NeighbourDiscovery) {}

  /** The address's group is joined whether it is tested or not, since neighbours will ask for it there. */
  begin(own: InterfaceAddress): void {
    const { core, ip } = this.discovery.ipv6;
    const probesLeft = core.sysctl.read(PROBES);
    if (probesLeft === 0) ip.addresses.activate(own);
    own.link.groups.require(groupOf(own));
    if (probesLeft === 0) return;
    const nonce = Buffer.from(Array.from({ length: NONCE_BYTES }, () => core.environment.random()));
    this.tests.set(own, { nonce, probesLeft, timer: new Timer(core.scheduler.timers, own, this.proceed) });
    this.proceed(own);
  }

  /** The address has been removed. */
  end(own: InterfaceAddress): void {
    this.tests.get(own)?.timer.dispose();
    this.tests.delete(own);
    own.link.groups.leave(groupOf(own));
  }

  /** RFC 7527: some links send our own frames back. */
  isOwnProbe(own: InterfaceAddress, options: Option[]): boolean {
    const test = this.tests.get(own);
    return options.some(({ type, data }) => type === NONCE && test?.nonce.equals(data));
  }

  private readonly proceed = (own: InterfaceAddress): void => {
    const { link, address } = own;
    const test = this.tests.get(own);
    if (test !== undefined && test.probesLeft-- > 0) {
      const body = [bytesOf(address as Ipv6Address), writeOption({ type: NONCE, data: test.nonce })];
      this.discovery.send(link, ANY_IPV6_ADDRESS, groupOf(own), NEIGHBOUR_SOLICITATION, 0, body);
      test.timer.start(link.neighbours.retryMs);
      return;
    }
    this.tests.delete(own);
    link.version.ip.addresses.activate(own);
    this.discovery.announce(own);
    // RFC 3590 §4: routers ignore the reports that had no address to come from.
    if (isLinkLocal(address)) link.groups.renew();
  };
}

function groupOf({ address }: InterfaceAddress): Ipv6Address {
  return solicitedNodeOf(address as Ipv6Address);
}
