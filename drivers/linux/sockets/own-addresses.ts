// Which addresses are the host's at this very moment, by rtnetlink(7).
import { type Address, addressBytes, withoutZone, writeAddress } from '../../../stack/net/address.js';
import { errorCodeOf, type Locality } from '../../host/host.js';
import { lastError, type Libc } from '../libc.js';
import { ask, attribute, NLM_F_DUMP, openNetlink, readAttributes } from '../netlink.js';
import { domainOf } from './calls.js';

const RTM_GETADDR = 22;
const RTM_GETROUTE = 26;
/** Links, and the addresses, routes and rules of both families. */
const CHANGES = 0x1 | 0x10 | 0x40 | 0x80 | 0x100 | 0x400 | (1 << 18);
const IFADDRMSG_BYTES = 8;
const IFA_ADDRESS = 1;
const IFA_LOCAL = 2;
const RTMSG_BYTES = 12;
const RTM_TYPE = 7;
const RTA_DST = 1;
const ROUTE_TYPES: Partial<Record<number, Locality>> = { 2: 'own', 3: 'broadcast', 4: 'own' };
/** How the kernel says that it has no route, or one that discards. */
const NO_ROUTE = ['ENETUNREACH', 'EHOSTUNREACH', 'EACCES', 'EINVAL', 'EOPNOTSUPP', 'ENOTSUP'];
const MOST_KEPT = 4096;

/** Answers are kept until the kernel tells of a change, which is looked for before each is given. */
export class OwnAddresses {
  private readonly changes: number;
  private readonly scrap = new Uint8Array(1);
  private readonly known = new Map<Address, Locality>();
  /** In hexadecimal. Routes do not show an address that is still tentative. */
  private assigned: Set<string> | null = null;

  constructor(private readonly libc: Libc) {
    this.changes = openNetlink(libc, CHANGES);
  }

  /** While the kernel cannot be asked, as when descriptors have run out, the address is `unknown`. */
  readonly localityOf = (zoned: Address): Locality => {
    const address = withoutZone(zoned);
    if (this.hasChanged() || this.known.size >= MOST_KEPT) {
      this.known.clear();
      this.assigned = null;
    }
    try {
      let locality = this.known.get(address);
      if (locality === undefined) this.known.set(address, (locality = this.find(address)));
      return locality;
    } catch {
      return 'unknown';
    }
  };

  close(): void {
    this.libc.close(this.changes);
  }

  /** ENOBUFS means that there were more messages than the socket holds. */
  private hasChanged(): boolean {
    const { libc, scrap } = this;
    let changed = false;
    while (libc.recv(this.changes, scrap, scrap.length, 0) >= 0 || lastError(libc) === 'ENOBUFS') changed = true;
    return changed;
  }

  private find(address: Address): Locality {
    const bytes = Buffer.alloc(addressBytes(address));
    writeAddress(new DataView(bytes.buffer), 0, address);
    if ((this.assigned ??= this.listAssigned()).has(bytes.toString('hex'))) return 'own';
    const request = Buffer.concat([Uint8Array.of(domainOf(address), 8 * bytes.length)], RTMSG_BYTES);
    try {
      const [route] = ask(this.libc, RTM_GETROUTE, 0, request, attribute(RTA_DST, bytes));
      return ROUTE_TYPES[route?.[RTM_TYPE] ?? 0] ?? 'remote';
    } catch (error) {
      if (NO_ROUTE.includes(errorCodeOf(error))) return 'remote';
      throw error;
    }
  }

  private listAssigned(): Set<string> {
    const all = ask(this.libc, RTM_GETADDR, NLM_F_DUMP, Buffer.alloc(IFADDRMSG_BYTES));
    const attributes = all.map((body) => readAttributes(body.subarray(IFADDRMSG_BYTES)));
    return new Set(attributes.flatMap((each) => (each.get(IFA_LOCAL) ?? each.get(IFA_ADDRESS))?.toString('hex') ?? []));
  }
}
