import type { VirtualClock } from './clock.js';
import type { Frame } from './frame.js';
import type { LinkOptions } from './link-options.js';
import { Link, type LinkSettings } from './link.js';
import type { Random } from './random.js';

const MAC_BYTES = 6;

export class SwitchPort implements LinkSettings {
  readonly fromHost: Link;
  readonly toHost: Link;
  /** Only ports on the same side of the partition reach each other. */
  side = 0;
  /** And only those of one segment, as in a VLAN. */
  segment = 0;

  constructor(
    private readonly owner: Switch,
    public options: LinkOptions,
    readonly mtu: number,
    readonly isOfRouter: boolean,
    receive: (frame: Frame) => void,
  ) {
    this.fromHost = new Link(owner.clock, owner.random.fork(), this, (frame) => owner.forward(this, frame));
    this.toHost = new Link(owner.clock, owner.random.fork(), this, receive);
  }

  /** Between two hosts, and over every link of every router. */
  get roundTripMs(): number {
    const { portsByDelay, routerDelayMs } = this.owner;
    const near = this.isOfRouter ? portsByDelay.find((other) => !other.isOfRouter) : this;
    const far = portsByDelay.find((other) => other !== near && !other.isOfRouter);
    return 2 * (delayOf(near) + routerDelayMs + delayOf(far));
  }
}

function delayOf(port: SwitchPort | undefined): number {
  return port?.options.delayMs ?? 0;
}

/** A learning Ethernet switch, which takes no time itself. */
export class Switch {
  /** The longest first. */
  readonly portsByDelay: SwitchPort[] = [];
  routerDelayMs = 0;
  private readonly learned = new Map<number, SwitchPort>();

  constructor(
    readonly clock: VirtualClock,
    readonly random: Random,
  ) {}

  connect(options: LinkOptions, mtu: number, isOfRouter: boolean, receive: (frame: Frame) => void): SwitchPort {
    const port = new SwitchPort(this, options, mtu, isOfRouter, receive);
    this.portsByDelay.push(port);
    this.reconfigure(port, options);
    return port;
  }

  reconfigure(port: SwitchPort, options: LinkOptions): void {
    port.options = options;
    this.portsByDelay.sort((a, b) => delayOf(b) - delayOf(a));
    this.routerDelayMs = this.portsByDelay.reduce((sum, each) => sum + (each.isOfRouter ? delayOf(each) : 0), 0);
  }

  forward(from: SwitchPort, frame: Frame): void {
    this.learned.set(frame.bytes.readUIntBE(MAC_BYTES, MAC_BYTES), from);
    const known = this.learned.get(frame.bytes.readUIntBE(0, MAC_BYTES));
    for (const port of known?.segment === from.segment ? [known] : this.portsByDelay) {
      if (port !== from && port.side === from.side && port.segment === from.segment) port.toHost.send(frame);
    }
  }
}
