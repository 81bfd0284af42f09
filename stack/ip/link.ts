import { M_BCAST, M_MCAST, type Mbuf } from '../../mbuf/internal.js';
import type { ErrorCode } from '../core/errors.js';
import type { Address } from '../net/address.js';
import { IFF_LOOPBACK, type Ifnet } from '../net/ifnet.js';
import { Mac } from '../net/mac.js';
import { NeighbourCache } from '../net/neighbours.js';
import type { InterfaceAddress } from './addresses.js';
import { Groups } from './groups.js';
import type { IpHeader, IpVersion } from './version.js';

/** Gets a link's addresses from the network: DHCP, or SLAAC. */
export interface AddressSource {
  /** The link may lead somewhere else now. */
  renew(): void;
  /** The interface is about to go, and can still send. */
  stop(): void;
  /** Whether it takes a packet whose destination is not ours, or not yet. */
  awaits?(m: Mbuf, header: IpHeader): boolean;
}

export interface SourceSettings {
  /** False if the user has named a gateway. */
  readonly takesDefaultRoute: boolean;
  /** Called whenever an address has become usable. */
  readonly onUsable: () => void;
}

/** What one version of IP has on one interface. */
export class Link {
  readonly isLoopback: boolean;
  readonly neighbours: NeighbourCache;
  readonly groups: Groups;
  /** Oldest first, and the tentative ones too. */
  addresses: readonly InterfaceAddress[] = [];
  source: AddressSource | null = null;
  /** What a router's advert has said, or 0. */
  advertisedTtl = 0;
  private advertisedMtu = Infinity;

  constructor(
    readonly version: IpVersion,
    readonly ifp: Ifnet,
  ) {
    const { core, ip, etherType, resolver } = version;
    this.isLoopback = (ifp.if_flags & IFF_LOOPBACK) !== 0;
    this.neighbours = new NeighbourCache(core, ip.ethernet, ifp, etherType, resolver);
    this.groups = new Groups(this);
  }

  get mtu(): number {
    return Math.min(this.ifp.if_data.ifi_mtu, this.advertisedMtu);
  }

  /** One of its addresses, if only a tentative one. */
  find(address: Address): InterfaceAddress | undefined {
    return this.addresses.find((own) => own.address === address);
  }

  announce(): void {
    for (const own of this.addresses) if (own.isUsable) this.version.announce(own);
  }

  /** A router or a DHCP server knows that the link carries less than the device does. Infinity takes that back. */
  limitMtu(mtu: number): void {
    if (mtu === this.advertisedMtu || mtu < this.version.minimumMtu) return;
    this.advertisedMtu = mtu;
    this.version.ip.paths.forget();
  }

  /** Puts an IP packet into a frame. */
  output(m: Mbuf, nextHop: Address): ErrorCode | null {
    const { ifp, version } = this;
    if (!this.isLoopback && !(m.m_flags & (M_BCAST | M_MCAST))) return this.neighbours.output(m, nextHop);
    const mac = this.isLoopback ? ifp.mac : m.m_flags & M_BCAST ? Mac.BROADCAST : Mac.ofGroup(nextHop);
    return version.ip.ethernet.output(ifp, m, mac, version.etherType);
  }
}
