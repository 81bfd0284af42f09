// The multicast groups that an interface is in (RFC 3376 §3.2, RFC 3810 §4.2).
import type { ErrorCode } from '../core/errors.js';
import { integerTunable } from '../core/sysctl.js';
import type { Address } from '../net/address.js';
import { Mac } from '../net/mac.js';
import { GroupReports } from './group-reports.js';
import type { Link } from './link.js';

const MOST_GROUPS = integerTunable('net.inet.ip.mcast.maxgroups', {
  default: 1024,
  min: 1,
  max: 65_536,
  description: 'Most multicast groups of each family that sockets may join on one interface',
});

/** With these a group's record fits any packet that a report may be. */
const MOST_SOURCES = 64;

/** Sockets cannot block a source, so a group takes either every source or a list of them. */
export type Filter = 'all' | ReadonlySet<Address>;

const NOTHING: Filter = new Set();

export class Groups {
  readonly reports: GroupReports;
  /** For each group, how often each source is wished for. Null stands for any source. */
  private readonly wishes = new Map<Address, Map<Address | null, number>>();

  constructor(private readonly link: Link) {
    this.reports = new GroupReports(link, this);
  }

  all(): Address[] {
    return [...this.wishes.keys()];
  }

  /**
   * What may be a query is given with no source, and heard from any. It is always heard at the group of all hosts,
   * which for other packets comes with the first other group.
   */
  accepts(group: Address, source: Address | null): boolean {
    const sources = this.wishes.get(group);
    if (sources !== undefined) return source === null || sources.has(null) || sources.has(source);
    return group === this.link.version.groupProtocol.allHosts && (source === null || this.wishes.size > 0);
  }

  has(group: Address): boolean {
    return this.wishes.has(group);
  }

  filterOf(group: Address): Filter {
    const sources = this.wishes.get(group);
    if (sources === undefined) return NOTHING;
    return sources.has(null) ? 'all' : new Set([...sources.keys()].filter((source) => source !== null));
  }

  /** For a socket. */
  join(group: Address, source: Address | null): ErrorCode | null {
    const sources = this.wishes.get(group);
    const isFull =
      sources === undefined
        ? this.wishes.size >= this.link.version.core.sysctl.read(MOST_GROUPS)
        : source !== null && !sources.has(source) && sources.size >= MOST_SOURCES;
    if (isFull) return 'ENOBUFS';
    this.change(group, source, 1);
    return null;
  }

  /** For the stack itself, whose groups have the limits of its addresses. */
  require(group: Address): void {
    this.change(group, null, 1);
  }

  leave(group: Address, source: Address | null = null): void {
    if (this.wishes.get(group)?.has(source)) this.change(group, source, -1);
  }

  /** Switches and routers may have forgotten us. */
  renew(): void {
    for (const group of this.wishes.keys()) this.reports.onChange(group, NOTHING);
  }

  clear(): void {
    for (const group of this.all()) {
      const before = this.filterOf(group);
      this.wishes.delete(group);
      this.reports.onChange(group, before);
    }
    this.reports.stop();
  }

  private change(group: Address, source: Address | null, by: 1 | -1): void {
    const before = this.filterOf(group);
    const groupsBefore = this.wishes.size;
    const sources = this.wishes.get(group) ?? new Map<Address | null, number>();
    const count = (sources.get(source) ?? 0) + by;
    if (count > 0) sources.set(source, count);
    else sources.delete(source);
    if (sources.size > 0) this.wishes.set(group, sources);
    else this.wishes.delete(group);
    if (this.wishes.size !== groupsBefore) this.tellDevice();
    this.reports.onChange(group, before);
  }

  private tellDevice(): void {
    const { ifp, version } = this.link;
    const groups = version.ip.linksOf(ifp).flatMap((link) => {
      const joined = link.groups.all();
      return joined.length === 0 ? [] : [link.version.groupProtocol.allHosts, ...joined];
    });
    ifp.setGroups([...new Set(groups.map((group) => Mac.ofGroup(group).toString()))]);
  }
}
