import {
  CSUM_DATA_VALID,
  CSUM_IP,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP6_UDP,
  CSUM_IP_CHECKED,
  CSUM_IP_FRAGS,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
} from '../../mbuf/internal.js';
import { type AttachOptions, checkFits, readPlan } from '../../stack/configuration/plan.js';
import {
  checkInteger,
  checkNumber,
  checkOptionNames,
  codedError,
  invalidType,
  invalidValue,
} from '../../stack/core/errors.js';
import { mix } from '../../stack/core/hash.js';
import { IP_MAX_PACKET, IP_MIN_MTU } from '../../stack/ip/protocols.js';
import type { Driver } from '../../stack/net/driver.js';
import { pcapFileHeader, pcapRecord, RECORD_HEADER_BYTES } from '../../stack/net/pcap.js';
import { Stack, type StackOptions } from '../../stack/stack.js';
import { TURN_MS, VirtualClock, VirtualEnvironment } from './clock.js';
import type { Frame } from './frame.js';
import { checkLinkOptions, LINK_OPTION_NAMES, type LinkOptions } from './link-options.js';
import type { LinkStatistics } from './link.js';
import { SoftwareNic } from './nic.js';
import { Random } from './random.js';
import { runToCompletion } from './run.js';
import { Switch, type SwitchPort } from './switch.js';
import { withVirtualTimers } from './virtual-timers.js';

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

export interface HostOptions extends LinkOptions, StackOptions, Omit<AttachOptions, 'address' | 'signal'> {
  /** 1500 by default. */
  mtu?: number;
  /**
   * What the host's NIC does: nothing (the default), everything (`true`), or a mix of flags from `tapstack/mbuf`.
   * To send: CSUM_IP, CSUM_TCP, CSUM_UDP, CSUM_IP_FRAGS, CSUM_TSO, CSUM_IP6_TCP, CSUM_IP6_UDP, CSUM_IP6_TSO.
   * To receive: CSUM_IP_CHECKED, CSUM_DATA_VALID, CSUM_PSEUDO_HDR.
   */
  offload?: boolean | number;
}

const SEND_OFFLOADS =
  CSUM_IP | CSUM_TCP | CSUM_UDP | CSUM_IP_FRAGS | CSUM_TSO | CSUM_IP6_TCP | CSUM_IP6_UDP | CSUM_IP6_TSO;
const RECEIVE_OFFLOADS = CSUM_IP_CHECKED | CSUM_DATA_VALID | CSUM_PSEUDO_HDR;
/** With no test for duplicates, a host's IPv6 addresses are usable at once. */
const HOST_TUNABLES = { 'net.inet6.ip6.dad_count': 0 };
const DAY_MS = 24 * 3600 * 1000;

/** Whole stacks on one Ethernet switch, on virtual time. */
export class Network {
  readonly #clock = new VirtualClock();
  readonly #hostSeed: number;
  readonly #switch: Switch;
  readonly #ports = new Map<Stack, SwitchPort>();
  readonly #timeLimitMs: number;
  readonly #hasVirtualTimers: boolean;
  readonly #records: Buffer[] | null;
  #running = false;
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
    checkOptionNames(options, [
      ...LINK_OPTION_NAMES,
      'mtu',
      'offload',
      'gateway',
      'mac',
      'logger',
      'sysctl',
      'ipv6',
      'dns',
    ]);
    if (this.#closed) throw codedError('ERR_INVALID_STATE', 'the network is closed');
    const { mtu = 1500, offload = false, gateway, mac, logger, sysctl = {}, ipv6, dns, ...link } = options;
    checkLinkOptions(link);
    checkInteger(mtu, 'mtu', IP_MIN_MTU, IP_MAX_PACKET);
    checkFits(readPlan({ address, gateway, mac }), 'sim0', mtu);
    const flags = offloadFlags(offload);
    const random = new Random(mix(this.#hostSeed, this.#ports.size));
    const stack = new Stack({ logger, ipv6, dns, sysctl: HOST_TUNABLES }, new VirtualEnvironment(this.#clock, random));
    const tunables = checkTunables(stack, sysctl);

    // attach() checks its options before it opens the driver, so a host that is refused has changed nothing.
    const open: Driver['open'] = (port) => {
      for (const [name, value] of tunables) stack.sysctl.set(name, value);
      return this.#plugIn(stack, link, mtu, flags).open(port);
    };
    // This driver opens at once, so the stack is ready on return.
    // Only a wait for addresses can fail after that, and those are told of by the `address` event.
    stack.attach({ open }, { address, gateway, mac }).catch(() => undefined);
    return stack;
  }

  /** Runs `task`, moving time to the next event whenever it is waiting, and gives its result. */
  async run<T>(task: () => T | PromiseLike<T>): Promise<T> {
    if (typeof task !== 'function') throw invalidType('task', 'a function', task);
    if (this.#running) throw codedError('ERR_INVALID_STATE', 'run() is in progress already');
    this.#running = true;
    const run = (): Promise<T> => runToCompletion(this.#clock, this.#timeLimitMs, task);
    try {
      return await (this.#hasVirtualTimers ? withVirtualTimers(this.#clock, run) : run());
    } finally {
      this.#running = false;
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

  /** Changes some of a host's link options, from now on. */
  setLink(host: Stack, options: LinkOptions): void {
    checkLinkOptions(options);
    const port = this.#portOf(host);
    this.#switch.reconfigure(port, { ...port.options, ...options });
  }

  linkStatistics(host: Stack): { fromHost: LinkStatistics; toHost: LinkStatistics } {
    const { fromHost, toHost } = this.#portOf(host);
    return { fromHost: { ...fromHost.statistics }, toHost: { ...toHost.statistics } };
  }

  /** Cuts each host, or group of hosts, off from all others. It replaces any earlier partition. */
  partition(...groups: (Stack | Stack[])[]): void {
    const sides = groups.map((group) => [group].flat().map((host) => this.#portOf(host)));
    for (const port of this.#ports.values()) port.side = sides.findIndex((side) => side.includes(port)) + 1;
  }

  heal(): void {
    this.partition();
  }

  /** A pcap file of every frame so far, as it left its sender's NIC. Needs the `capture` option. */
  pcap(): Buffer {
    if (this.#records === null) throw codedError('ERR_INVALID_STATE', 'pcap() needs new Network({ capture: true })');
    return Buffer.concat(this.#records);
  }

  /** Closes every host. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#ports.keys()].map((stack) => stack.close()));
  }

  #plugIn(stack: Stack, link: LinkOptions, mtu: number, offloads: number): SoftwareNic {
    const settings = { name: 'sim0', mtu, hwassist: offloads & SEND_OFFLOADS, checks: offloads & RECEIVE_OFFLOADS };
    const nic = new SoftwareNic(settings, (frame) => {
      this.#record(frame);
      port.fromHost.send(frame);
    });
    const port = this.#switch.connect(link, mtu, (frame) => nic.receive(frame));
    this.#ports.set(stack, port);
    return nic;
  }

  #portOf(host: Stack): SwitchPort {
    const port = this.#ports.get(host);
    if (port === undefined) throw invalidValue('host', 'a host of this network', host);
    return port;
  }

  #record({ bytes }: Frame): void {
    if (this.#records === null) return;
    const record = pcapRecord(this.now, bytes.length);
    record.set(bytes, RECORD_HEADER_BYTES);
    this.#records.push(record);
  }
}

function checkTunables({ sysctl }: Stack, values: unknown): [string, number | string | boolean][] {
  if (typeof values !== 'object' || values === null) throw invalidType('sysctl', 'an object', values);
  const entries = Object.entries(values as Required<StackOptions>['sysctl']);
  for (const [name, value] of entries) sysctl.check(name, value);
  return entries;
}

function offloadFlags(offload: boolean | number): number {
  const all = SEND_OFFLOADS | RECEIVE_OFFLOADS;
  if (typeof offload === 'boolean') return offload ? all : 0;
  if ((offload & all) !== offload) throw invalidValue('offload', 'a boolean or a mix of CSUM_ flags', offload);
  return offload;
}
