import type { AttachOptions } from '../../stack/configuration/plan.js';
import {
  checkInteger,
  checkNumber,
  checkObject,
  checkOptionNames,
  codedError,
  invalidType,
  invalidValue,
} from '../../stack/core/errors.js';
import { mix } from '../../stack/core/hash.js';
import { formatPrefix } from '../../stack/net/address-text.js';
import { contains } from '../../stack/net/address.js';
import type { Driver } from '../../stack/net/driver.js';
import { pcapFileHeader, pcapRecord, RECORD_HEADER_BYTES } from '../../stack/net/pcap.js';
import { Stack, type StackOptions } from '../../stack/stack.js';
import { TURN_MS, VirtualClock, VirtualEnvironment } from './clock.js';
import type { Frame } from './frame.js';
import {
  type Card,
  type CardOptions,
  HOST_OPTION_NAMES,
  type HostOptions,
  type Interface,
  type InterfaceOptions,
  readCard,
  readInterface,
} from './host-options.js';
import { checkLinkOptions, type LinkOptions } from './link-options.js';
import type { LinkStatistics } from './link.js';
import { SoftwareNic } from './nic.js';
import { Random } from './random.js';
import { runToCompletion } from './run.js';
import { Switch, type SwitchPort } from './switch.js';
import { Station, Topology } from './topology.js';
import { isStartedBy, withVirtualTimers } from './virtual-timers.js';

export interface NetworkOptions {
  /** One seed gives one run, packet for packet; 1 by default. */
  seed?: number;
  /** Keep every frame, for `pcap()`. */
  capture?: boolean;
  /** The virtual time after which a `run()` that has not settled fails; a day by default. */
  timeLimitMs?: number;
  /** `'virtual'` puts Node's timers, `Date` and `performance.now` on virtual time during `run()`; `'real'` by default. */
  timers?: 'real' | 'virtual';
}

/** With no test for duplicates, a host's IPv6 addresses are usable at once. */
const HOST_TUNABLES = { 'net.inet6.ip6.dad_count': 0 };
const ROUTER_TUNABLES = { ...HOST_TUNABLES, 'net.inet.ip.forwarding': 1, 'net.inet6.ip6.forwarding': 1 };
const DAY_MS = 24 * 3600 * 1000;

/** Whole stacks on an Ethernet switch, which routers may divide into segments, on virtual time. */
export class Network {
  readonly #clock = new VirtualClock();
  readonly #hostSeed: number;
  readonly #switch: Switch;
  readonly #topology = new Topology();
  readonly #timeLimitMs: number;
  readonly #hasVirtualTimers: boolean;
  readonly #records: Buffer[] | null;
  #running: { stop: AbortController; ended: Promise<void> } | null = null;
  #closed = false;

  constructor(options: NetworkOptions = {}) {
    checkOptionNames(options, ['seed', 'capture', 'timeLimitMs', 'timers']);
    const random = new Random(checkInteger(options.seed ?? 1, 'seed', Number.MIN_SAFE_INTEGER));
    this.#switch = new Switch(this.#clock, random.fork());
    this.#hostSeed = random.int32();
    this.#timeLimitMs = checkNumber(options.timeLimitMs ?? DAY_MS, 'timeLimitMs', 0);
    if (typeof (options.capture ?? false) !== 'boolean') throw invalidType('capture', 'a boolean', options.capture);
    const timers: unknown = options.timers ?? 'real';
    if (timers !== 'real' && timers !== 'virtual') throw invalidValue('timers', "'real' or 'virtual'", timers);
    this.#hasVirtualTimers = timers === 'virtual';
    this.#records = options.capture ? [pcapFileHeader()] : null;
  }

  /** Virtual milliseconds since the network was made. */
  get now(): number {
    return this.#clock.now;
  }

  /** A new stack with these addresses, such as `10.0.0.1/24` and `fd00::1/64`, on a link of its own to the switch. */
  host(address: AttachOptions['address'], options: HostOptions = {}): Stack {
    checkOptionNames(options, HOST_OPTION_NAMES);
    const { logger, sysctl, ipv6, dns, ...rest } = options;
    return this.#add([readInterface({ ...rest, address }, 0)], { logger, sysctl, ipv6, dns });
  }

  /**
   * A new stack that forwards between these interfaces: each is an address, or one with options. The subnet of each
   * becomes a segment of its own, and all hosts and routers get the routes with the fewest hops.
   */
  router(interfaces: readonly (AttachOptions['address'] | InterfaceOptions)[], options: StackOptions = {}): Stack {
    checkOptionNames(options, ['logger', 'sysctl', 'ipv6', 'dns']);
    if (!Array.isArray(interfaces) || interfaces.length < 2) {
      throw invalidValue('interfaces', 'an array of two or more', interfaces);
    }
    const legs = (interfaces as (string | InterfaceOptions)[]).map((each, index) =>
      readInterface(typeof each === 'string' || Array.isArray(each) ? { address: each } : each, index),
    );
    checkApart(legs);
    return this.#add(legs, options);
  }

  /** A link to the switch for what the network did not make, such as a gateway. Its frames move only during `run()`. */
  driver(options: CardOptions = {}): Driver {
    const card = readCard(options, 'sim0');
    const environment = new VirtualEnvironment(
      this.#clock,
      new Random(mix(~this.#hostSeed, this.#switch.portsByDelay.length)),
    );
    return { environment, open: (port) => this.#plugIn(card, false).nic.open(port) };
  }

  /** Runs `task`, moving time to the next event whenever it is waiting, and gives its result. */
  async run<T>(task: () => T | PromiseLike<T>): Promise<T> {
    if (typeof task !== 'function') throw invalidType('task', 'a function', task);
    if (this.#running) throw codedError('ERR_INVALID_STATE', 'run() is in progress already');
    const stop = new AbortController();
    let onEnded = (): void => undefined;
    this.#running = { stop, ended: new Promise((resolve) => (onEnded = resolve)) };
    const run = (): Promise<T> => runToCompletion(this.#clock, this.#timeLimitMs, task, stop.signal);
    try {
      return await (this.#hasVirtualTimers ? withVirtualTimers(this.#clock, run) : run());
    } finally {
      this.#running = null;
      onEnded();
    }
  }

  /** Waits in virtual time, which passes only during `run()`. */
  sleep(ms: number): Promise<void> {
    const clock = this.#clock;
    checkNumber(ms, 'ms', 0);
    return new Promise((resolve) => {
      // Some time must pass, or a loop around sleep(0) would wait for ever.
      clock.at(clock.now + Math.max(ms, TURN_MS), () => {
        clock.active = true;
        resolve();
      });
    });
  }

  /** Changes some of the options of a host's link, or of the link of a router's interface, from now on. */
  setLink(host: Stack, options: LinkOptions, name?: string): void {
    checkLinkOptions(options);
    const port = this.#portOf(host, name);
    this.#switch.reconfigure(port, { ...port.options, ...options });
  }

  linkStatistics(host: Stack, name?: string): { fromHost: LinkStatistics; toHost: LinkStatistics } {
    const { fromHost, toHost } = this.#portOf(host, name);
    return { fromHost: { ...fromHost.statistics }, toHost: { ...toHost.statistics } };
  }

  /** Cuts each host, or group of hosts, off from all others. It replaces any earlier partition. */
  partition(...groups: (Stack | Stack[])[]): void {
    const sides = groups.map((group) => [group].flat().flatMap((host) => this.#stationOf(host).legs));
    for (const port of this.#switch.portsByDelay)
      port.side = sides.findIndex((side) => side.some((leg) => leg.port === port)) + 1;
  }

  heal(): void {
    this.partition();
  }

  /** A pcap file of every frame so far, as it left its sender's NIC. Needs the `capture` option. */
  pcap(): Buffer {
    if (this.#records === null) throw codedError('ERR_INVALID_STATE', 'pcap() needs new Network({ capture: true })');
    return Buffer.concat(this.#records);
  }

  /** Closes every host. From outside a run with virtual timers, it ends that too. */
  async close(): Promise<void> {
    this.#closed = true;
    // A test runner has given up on the run, which would keep the timers of the next tests virtual.
    const abandoned = this.#hasVirtualTimers && !isStartedBy(this.#clock) ? this.#running : null;
    await Promise.all([...this.#topology.stations.keys()].map((stack) => stack.close()));
    abandoned?.stop.abort(codedError('ECANCELED', 'the network was closed during run()'));
    await abandoned?.ended;
  }

  #add(interfaces: Interface[], { sysctl = {}, ...options }: StackOptions): Stack {
    if (this.#closed) throw codedError('ERR_INVALID_STATE', 'the network is closed');
    checkObject(sysctl, 'sysctl');
    const isRouter = interfaces.length > 1;
    const environment = new VirtualEnvironment(
      this.#clock,
      new Random(mix(this.#hostSeed, this.#topology.stations.size)),
    );
    const stack = new Stack(
      { ...options, sysctl: { ...(isRouter ? ROUTER_TUNABLES : HOST_TUNABLES), ...sysctl } },
      environment,
    );
    const legs = interfaces.map((each) => {
      const { nic, port } = this.#plugIn(each, isRouter);
      // This driver opens at once, so the stack is ready on return.
      // Only a wait for addresses can fail after that, and those are told of by the `address` event.
      stack.attach(nic, each.attach).catch(() => undefined);
      return { name: nic.name, prefixes: each.prefixes, port };
    });
    this.#topology.add(new Station(stack, legs));
    return stack;
  }

  #plugIn(card: Card, isOfRouter: boolean): { nic: SoftwareNic; port: SwitchPort } {
    const nic = new SoftwareNic(card.nic, (frame) => {
      this.#record(frame);
      port.fromHost.send(frame);
    });
    const port = this.#switch.connect(card.link, nic.mtu, isOfRouter, (frame) => nic.receive(frame));
    return { nic, port };
  }

  #stationOf(host: Stack): Station {
    const station = this.#topology.stations.get(host);
    if (station === undefined) throw invalidValue('host', 'a host of this network', host);
    return station;
  }

  #portOf(host: Stack, name: string | undefined): SwitchPort {
    const { legs, isRouter } = this.#stationOf(host);
    const leg = name === undefined && !isRouter ? legs[0] : legs.find((each) => each.name === name);
    if (leg === undefined) throw invalidValue('name', legs.map((each) => each.name).join(' or '), name);
    return leg.port;
  }

  #record({ bytes }: Frame): void {
    if (this.#records === null) return;
    const record = pcapRecord(this.now, bytes.length);
    record.set(bytes, RECORD_HEADER_BYTES);
    this.#records.push(record);
  }
}

/** A router tells its interfaces apart by their subnets. */
function checkApart(interfaces: Interface[]): void {
  for (const own of interfaces) {
    const others = interfaces.filter((each) => each !== own).flatMap(({ prefixes }) => prefixes);
    const shared = own.prefixes.find(({ address }) => others.some((other) => contains(other, address)));
    if (shared !== undefined) throw invalidValue('interfaces', 'in subnets that do not overlap', formatPrefix(shared));
  }
}
