import { Timer } from '../core/timers.js';
import type { Link } from '../ip/link.js';
import { ARP_REQUEST, type ArpPacket } from '../ipv4/arp-packet.js';
import type { Arp } from '../ipv4/arp.js';
import { ANY_ADDRESS, type Ipv4Address } from '../net/address.js';
import type { Ifnet } from '../net/ifnet.js';

const PROBES = 3;

/** Asks whether a neighbour has an address, or is about to take it (RFC 5227 §2.1.1). */
export class Probe {
  private readonly timer: Timer<undefined>;
  private sent = 0;

  constructor(
    private readonly arp: Arp,
    private readonly link: Link,
    private readonly address: Ipv4Address,
    private readonly durationMs: number,
    private readonly onResult: (isFree: boolean) => void,
  ) {
    this.timer = new Timer(link.version.core.scheduler.timers, undefined, () => this.next());
    arp.observers.add(this.observe);
    this.next();
  }

  cancel(): void {
    this.timer.dispose();
    this.arp.observers.delete(this.observe);
  }

  private next(): void {
    if (this.sent++ === PROBES) {
      this.finish(true);
      return;
    }
    this.arp.request(this.link.ifp, ANY_ADDRESS, this.address);
    this.timer.start(this.durationMs / PROBES);
  }

  private readonly observe = (ifp: Ifnet, { operation, senderAddress, targetAddress }: ArpPacket): void => {
    const claimed = operation === ARP_REQUEST && senderAddress === ANY_ADDRESS ? targetAddress : senderAddress;
    if (ifp === this.link.ifp && claimed === this.address) this.finish(false);
  };

  private finish(isFree: boolean): void {
    this.cancel();
    this.onResult(isFree);
  }
}
