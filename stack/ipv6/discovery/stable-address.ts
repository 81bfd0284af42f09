// An address that is the same whenever we are on one network, and tells nothing of us on another (RFC 7217).
import { hash } from 'node:crypto';
import { Timer } from '../../core/timers.js';
import { InterfaceAddress } from '../../ip/addresses.js';
import type { Link } from '../../ip/link.js';
import { isLinkLocal } from '../../net/address.js';
import { fromGroups, groupsOf, type Ipv6Address } from '../../net/ipv6-address.js';

/** RFC 2464 §4: on Ethernet, the other half of an address is the interface's. */
export const PREFIX_LENGTH = 64;
export const LINK_LOCAL_PREFIX = fromGroups([0xfe80, 0, 0, 0, 0, 0, 0, 0]);

// §7.
const MOST_RETRIES = 3;
const LONGEST_RETRY_DELAY_MS = 1000;

export class StableAddress {
  private own: InterfaceAddress | null = null;
  private duplicates = 0;
  private preferredUntil = Infinity;
  private readonly formTimer: Timer<undefined>;
  private readonly preferenceTimer: Timer<undefined>;

  constructor(
    private readonly link: Link,
    private readonly prefix: Ipv6Address,
    private readonly onUsable?: () => void,
  ) {
    const { timers } = link.version.core.scheduler;
    this.formTimer = new Timer(timers, undefined, () => this.form());
    this.preferenceTimer = new Timer(timers, undefined, () => this.applyPreference());
  }

  formWithin(longestDelayMs: number): void {
    this.formTimer.start(this.link.version.core.randomDelay(longestDelayMs));
  }

  form(): void {
    const { ip, links } = this.link.version;
    if (!links.has(this.link.ifp)) return;
    // A prefix from a router is on the link only if the router says so (RFC 5942).
    const own = new InterfaceAddress(
      this.link,
      { address: this.derive(), length: PREFIX_LENGTH },
      isLinkLocal(this.prefix),
    );
    if (ip.addresses.isTaken(own.address)) {
      this.retry();
      return;
    }
    own.onSettled.push((outcome) => {
      if (outcome === 'duplicate') this.retry();
      if (outcome !== 'usable') return;
      this.applyPreference();
      this.onUsable?.();
    });
    ip.addresses.add((this.own = own));
  }

  /** RFC 4862 §5.5.4: afterwards it is deprecated. */
  preferFor(ms: number): void {
    this.preferredUntil = this.link.version.core.scheduler.now + ms;
    this.preferenceTimer.start(ms);
    this.applyPreference();
  }

  remove(): void {
    this.formTimer.dispose();
    this.preferenceTimer.dispose();
    if (this.own !== null) this.link.version.ip.addresses.remove(this.own);
  }

  private applyPreference(): void {
    const { ip, core } = this.link.version;
    if (this.own !== null) ip.addresses.setDeprecated(this.own, core.scheduler.now >= this.preferredUntil);
  }

  /** §6. */
  private retry(): void {
    if (++this.duplicates <= MOST_RETRIES) this.formWithin(LONGEST_RETRY_DELAY_MS);
  }

  /** §5. */
  private derive(): Ipv6Address {
    const network = groupsOf(this.prefix).slice(0, 4);
    const secret = this.link.version.core.environment.machineSecret();
    const digest = hash(
      'sha256',
      JSON.stringify([network, this.link.ifp.mac.toString(), this.duplicates, secret]),
      'buffer',
    );
    return fromGroups([...network, ...network.map((_, index) => digest.readUint16BE(2 * index))]);
  }
}
