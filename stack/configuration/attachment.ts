import { m_freem } from '../../mbuf/internal.js';
import { checkInteger, codedError, invalidType } from '../core/errors.js';
import type { Link } from '../ip/link.js';
import { IP_MAX_PACKET, IP_MIN_MTU } from '../ip/protocols.js';
import type { Layers } from '../layers.js';
import { formatPrefix } from '../net/address-text.js';
import { familyOf } from '../net/address.js';
import { BusyPoll } from '../net/busy-poll.js';
import type { Device, DriverPort } from '../net/driver.js';
import { IFF_BROADCAST, IFF_NO_CARRIER, IFF_UP, Ifnet } from '../net/ifnet.js';
import { Mac } from '../net/mac.js';
import { assign, checkIsFree, linkOf } from './addresses.js';
import { asksForIpv6, type AttachOptions, checkFits, type Method, type Plan, readPlan } from './plan.js';
import { defaultRoute } from './routes.js';

/** An interface from the check of its options until it is detached: the DriverPort that the driver is given. */
export class Attachment implements DriverPort {
  readonly mac: string;
  readonly poll: DriverPort['poll'];
  /** One for each address or method, which resolves when that has given a usable address. */
  private readonly waits: Promise<void>[] = [];
  private readonly plan: Plan;
  private readonly ownMac: Mac;
  private ifp: Ifnet | null = null;
  private hasCarrier = true;

  constructor(
    private readonly layers: Layers,
    options: AttachOptions,
    private readonly onFailure: (ifp: Ifnet, error: Error) => void,
  ) {
    const { environment } = layers.core;
    this.plan = readPlan(options);
    this.ownMac = this.plan.mac ?? Mac.random(() => environment.random());
    this.mac = this.ownMac.toString();
    this.poll = new BusyPoll(layers.core, () => this.ifp?.traffic ?? 0).start;
    for (const prefix of this.plan.prefixes) checkIsFree(layers, prefix);
  }

  complete(device: Device): Ifnet {
    const { layers } = this;
    const { core, ethernet, ip } = layers;
    const { prefixes, methods, gateways } = this.plan;
    this.check(device);
    const flags = IFF_UP | IFF_BROADCAST | (this.hasCarrier ? 0 : IFF_NO_CARRIER);
    const ifp = (this.ifp = new Ifnet(core, device, this.ownMac, flags, ethernet));
    ip.attach(ifp);
    if (asksForIpv6(this.plan)) ip.turnOn(layers.ipv6);
    this.waits.push(
      ...ip.linksOf(ifp).map(linkLocalAddress),
      ...prefixes.map((prefix) => assign(layers, ifp, prefix)),
      ...methods.map((method) => this.start(method, linkOf(layers, ifp, method.family))),
    );
    for (const gateway of gateways) ip.routes.add(defaultRoute(ifp, gateway));
    const address = prefixes.map(formatPrefix).join(',');
    core.log.debug('interface attached', { interface: device.name, address, mac: this.mac });
    return ifp;
  }

  /** After `complete`: resolves once all that was asked for is there. Rejects if the interface goes first. */
  async usable(signal?: AbortSignal): Promise<void> {
    const { core, ip } = this.layers;
    const { scheduler } = core;
    const links = this.ifp === null ? [] : ip.linksOf(this.ifp);
    if (links.every(({ source, addresses }) => source === null && addresses.every((own) => own.isUsable))) return;
    let onAbort = (): void => undefined;
    const givenUp = new Promise((_, reject) => {
      onAbort = () => reject(signal?.reason as Error);
      const detached = (): void =>
        reject(codedError('ECANCELED', 'the interface was detached before it had its addresses'));
      if (this.ifp !== null) this.ifp.onStop = detached;
    });
    signal?.addEventListener('abort', onAbort);
    if (signal?.aborted) onAbort();
    scheduler.hold();
    try {
      await Promise.race([Promise.all(this.waits), givenUp]);
    } finally {
      scheduler.release();
      signal?.removeEventListener('abort', onAbort);
    }
  }

  readonly input: DriverPort['input'] = (frame) => {
    if (this.ifp === null) m_freem(frame);
    else this.ifp.receive(frame);
  };

  readonly batch: DriverPort['batch'] = (receive) => this.layers.core.scheduler.runBatch(receive);

  readonly inputError = (): void => {
    if (this.ifp !== null) this.ifp.if_data.ifi_ierrors++;
  };

  readonly resume = (): void => this.ifp?.resume();

  readonly linkChanged: Required<DriverPort>['linkChanged'] = ({ up = this.hasCarrier, mtu }) => {
    if (mtu !== undefined) checkInteger(mtu, 'mtu', IP_MIN_MTU, IP_MAX_PACKET);
    this.hasCarrier = up;
    this.whileAttached((ifp) => {
      ifp.if_flags = (ifp.if_flags & ~IFF_NO_CARRIER) | (up ? 0 : IFF_NO_CARRIER);
      ifp.if_data.ifi_mtu = mtu ?? ifp.if_data.ifi_mtu;
      if (up) this.layers.ip.renew(ifp);
      else this.layers.ip.paths.forget();
    });
  };

  readonly fail = (error: Error): void => this.whileAttached((ifp) => this.onFailure(ifp, error));

  /** A driver may call from within `transmit`, where no protocol may run. */
  private whileAttached(action: (ifp: Ifnet) => void): void {
    this.layers.core.scheduler.upcall(() => {
      if (this.ifp !== null && this.ifp.if_flags & IFF_UP) action(this.ifp);
    });
  }

  private check({ name, mtu, hwassist }: Device): void {
    checkInteger(mtu, 'mtu', IP_MIN_MTU, IP_MAX_PACKET);
    checkInteger(hwassist, 'hwassist', 0);
    if (typeof name !== 'string') throw invalidType('name', 'a string', name);
    if (this.layers.ip.interfaces.some((other) => other.if_xname === name)) {
      throw codedError('EEXIST', `the stack has an interface named ${name} already`);
    }
    checkFits(this.plan, name, mtu);
    for (const prefix of this.plan.prefixes) checkIsFree(this.layers, prefix);
  }

  private start(method: Method, link: Link): Promise<void> {
    const takesDefaultRoute = !this.plan.gateways.some((gateway) => familyOf(gateway) === method.family);
    return new Promise((onUsable) => {
      link.source = method.start(this.layers, link, { takesDefaultRoute, onUsable });
    });
  }
}

/** A new link has no other. Nothing depends on this one, so it is waited for whatever comes of it. */
function linkLocalAddress({ addresses: [own] }: Link): Promise<void> {
  return new Promise((resolve) => {
    if (own?.state === 'tentative') own.onSettled.push(() => resolve());
    else resolve();
  });
}
