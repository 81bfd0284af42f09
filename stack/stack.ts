/// <reference types="node" preserve="true" />
import { EventEmitter } from 'node:events';
import type http from 'node:http';
import type https from 'node:https';
import type net from 'node:net';
import type { Readable } from 'node:stream';
import { Capture, type CaptureOptions } from './capture.js';
import { addAddress, removeAddress } from './configuration/addresses.js';
import { Attachment } from './configuration/attachment.js';
import type { AttachOptions } from './configuration/plan.js';
import { addRoute, findInterface, removeRoute, type RouteOptions } from './configuration/routes.js';
import { type Environment, RealEnvironment } from './core/environment.js';
import { checkObject, checkOptionNames, invalidType } from './core/errors.js';
import { checkLogger, type Logger } from './core/log.js';
import { Hold } from './core/hold.js';
import type { Sysctl } from './core/sysctl.js';
import { createDns, createOwnResolver } from './dns/api.js';
import { looksLikeName } from './dns/names.js';
import { parseServers } from './dns/servers.js';
import type { Dns } from './dns/types.js';
import { Pinger, type PingOptions, type PingReply } from './ip/ping.js';
import { Layers } from './layers.js';
import type { Driver } from './net/driver.js';
import { IFF_UP, type Ifnet } from './net/ifnet.js';
import {
  type Connector,
  type ConnectorOptions,
  createConnector,
  createHttpAgent,
  createHttpsAgent,
} from './node/agents.js';
import { Context, stackClosed } from './node/context.js';
import { lookUp } from './node/lookup.js';
import { createDgram, createNet } from './node/modules.js';
import { createRaw } from './node/raw-socket.js';
import { serve } from './node/server.js';
import type { Dgram, Net, Raw } from './node/types.js';
import { use } from './node/use/use.js';
import * as reports from './reports.js';

export interface StackOptions {
  /** Without one, nothing is logged. */
  logger?: Logger;
  /** The first values of tunables, by name. */
  sysctl?: Record<string, number | string | boolean>;
  /** Gives the stack ::1, and each interface a link-local address. So does the first IPv6 address of an interface. */
  ipv6?: boolean;
  /** Name servers, as `dns.setServers` takes them, in place of those that DHCP or a router gives. */
  dns?: readonly string[];
}

/** A TCP/IP stack. It starts with only a loopback interface, and emits `error` when a device fails for good. */
export class Stack extends EventEmitter<{ error: [error: Error]; address: [event: reports.AddressEvent] }> {
  /** As `node:net`. */
  readonly net: Net;
  /** As `node:dgram`. */
  readonly dgram: Dgram;
  /** As `node:dns`, over the stack. */
  readonly dns: Dns;
  /** Sockets for ICMP, and for the protocols that the stack does not implement. */
  readonly raw: Raw;
  readonly sysctl: Sysctl;

  readonly #layers: Layers;
  readonly #context: Context;
  readonly #pinger: Pinger;
  readonly #hold: Hold;
  readonly #captures = new Set<Capture>();
  #closing: Promise<void> | null = null;

  constructor(options?: StackOptions);
  /** @internal */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- this one is left out of the published types
  constructor(options: StackOptions, environment: Environment);
  constructor(options: StackOptions = {}, environment: Environment = new RealEnvironment()) {
    super();
    checkOptionNames(options, ['logger', 'sysctl', 'ipv6', 'dns']);
    if (typeof (options.ipv6 ?? false) !== 'boolean') throw invalidType('ipv6', 'a boolean', options.ipv6);
    const nameServers = options.dns === undefined ? null : parseServers(options.dns, 'dns');
    this.#layers = new Layers(environment, checkLogger(options.logger));
    const { core, ip } = this.#layers;
    checkObject(options.sysctl ?? {}, 'sysctl');
    const settings = Object.entries(options.sysctl ?? {});
    for (const [name, value] of settings) core.sysctl.check(name, value);
    for (const [name, value] of settings) core.sysctl.set(name, value);
    if (options.ipv6) ip.turnOn(this.#layers.ipv6);
    ip.addresses.listeners.add((own, change) => {
      if (!own.link.isLoopback) core.scheduler.upcall(() => this.emit('address', reports.describeChange(own, change)));
    });

    const { resolver } = this.#layers;
    this.dns = createDns(resolver, nameServers);
    this.#context = new Context(this.#layers, this.dns, (servers) => createOwnResolver(resolver, servers));
    this.#pinger = new Pinger(ip);
    this.#hold = new Hold(core.scheduler);
    this.sysctl = core.sysctl;
    this.net = createNet(this.#context);
    this.dgram = createDgram(this.#context);
    this.raw = createRaw(this.#context);
  }

  /** @internal For the gateway's relay, which works below the sockets. */
  static contextOf(stack: Stack): Context {
    return stack.#context;
  }

  /** Opens a driver's device as an interface, with routes to its subnets. Resolves once its addresses are usable. */
  attach(driver: Driver, options: AttachOptions): Promise<reports.InterfaceInfo> {
    if (this.#context.closed) return Promise.reject(stackClosed());
    if (typeof (driver as Partial<Driver> | undefined)?.open !== 'function') {
      throw invalidType('driver', 'a driver, such as tap()', driver);
    }
    const attachment = new Attachment(this.#layers, options, (ifp, error) => this.#onDeviceFailure(ifp, error));
    return this.#open(driver, attachment, options.signal);
  }

  /** Closes an interface's device, removes its routes, and resets the connections of its addresses. */
  detach(name: string): Promise<void> {
    return this.#detach(findInterface(this.#layers, name));
  }

  /** Adds an address such as `10.77.0.3/24`. An IPv6 one is usable only when this resolves: no neighbour may have it. */
  addAddress(name: string, address: string): Promise<void> {
    this.#context.checkOpen();
    const { scheduler } = this.#layers.core;
    const usable = addAddress(this.#layers, name, address);
    const release = (): void => scheduler.release();
    scheduler.hold();
    usable.then(release, release);
    return usable;
  }

  /** Resets the address's connections. False if the interface had no such address. */
  removeAddress(name: string, address: string): boolean {
    return removeAddress(this.#layers, name, address);
  }

  addRoute(route: RouteOptions): void {
    this.#context.checkOpen();
    addRoute(this.#layers, route);
  }

  /** False if there was no such route. */
  removeRoute(destination: string): boolean {
    return removeRoute(this.#layers, destination);
  }

  /** Makes an `http`, `https`, `http2`, `tls` or `net` server listen on the stack, until its own `close()`. */
  serve<S extends net.Server>(server: S, port: number | net.ListenOptions, host?: string): Promise<S> {
    return serve(this.#context, server, port, host);
  }

  /** Runs `task`, and all that it starts, with Node's own networking modules and `fetch` on this stack. */
  use<T>(task: () => T): T {
    return use(this.#context, task);
  }

  httpAgent(options?: http.AgentOptions): http.Agent {
    return createHttpAgent(this.net, options);
  }

  httpsAgent(options?: https.AgentOptions): https.Agent {
    return createHttpsAgent(this.net, options);
  }

  /** For undici's `connect` option: `fetch(url, { dispatcher: new Agent({ connect: stack.connector() }) })`. */
  connector(options?: ConnectorOptions): Connector {
    return createConnector(this.net, options);
  }

  /** Sends one echo request to an address or a name. Rejects with ETIMEDOUT, EHOSTUNREACH, ENETUNREACH or as a lookup does. */
  ping(host: string, options?: PingOptions): Promise<PingReply> {
    if (this.#context.closed) return Promise.reject(stackClosed());
    if (!looksLikeName(host)) return this.#pinger.ping(host, options);
    return new Promise<string>((resolve, reject) => {
      lookUp(this.#context, host, {}, (error, address) => (error ? reject(error) : resolve(address as string)));
    }).then((address) => this.ping(address, options));
  }

  /** Every frame from now on as a pcap file, until the stream is destroyed or the stack closed. */
  capture(options: CaptureOptions = {}): Readable {
    this.#context.checkOpen();
    const capture = new Capture(this.#layers, options);
    this.#captures.add(capture);
    return capture.once('close', () => this.#captures.delete(capture));
  }

  interfaces(): reports.InterfaceInfo[] {
    return this.#layers.ip.interfaces.map((ifp) => reports.describeInterface(this.#layers, ifp));
  }

  routes(): reports.RouteInfo[] {
    return this.#layers.ip.routes.all.map(reports.describeRoute);
  }

  neighbours(): reports.NeighbourInfo[] {
    return reports.describeNeighbours(this.#layers);
  }

  sockets(): reports.SocketInfo[] {
    return reports.describeSockets(this.#layers);
  }

  statistics(): reports.Statistics {
    return reports.collectStatistics(this.#layers);
  }

  /** An attached interface keeps the process alive, as it does by default. */
  ref(): this {
    this.#hold.wanted = true;
    return this;
  }

  /** Only sockets, servers and pings keep the process alive, as on the kernel's stack. */
  unref(): this {
    this.#hold.wanted = false;
    return this;
  }

  /** Resets what is open and closes every device. Nothing keeps the process alive afterwards. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #open(driver: Driver, attachment: Attachment, signal?: AbortSignal): Promise<reports.InterfaceInfo> {
    signal?.throwIfAborted();
    const opening = driver.open(attachment);
    // A driver that opens at once is attached at once.
    const device = 'then' in opening ? await opening : opening;
    let ifp;
    try {
      this.#context.checkOpen();
      ifp = attachment.complete(device);
      this.#hold.active = true;
    } catch (error) {
      await device.close();
      throw error;
    }
    try {
      await attachment.usable(signal);
    } catch (error) {
      if (ifp.if_flags & IFF_UP) await this.#detach(ifp);
      throw error;
    }
    return reports.describeInterface(this.#layers, ifp);
  }

  async #detach(ifp: Ifnet): Promise<void> {
    const { core, ip } = this.#layers;
    ip.detach(ifp);
    this.#hold.active = ip.interfaces.some((other) => other !== ip.loopback);
    core.log.debug('interface detached', { interface: ifp.if_xname });
    await ifp.device.close();
  }

  #onDeviceFailure(ifp: Ifnet, error: Error): void {
    // The device is past helping, so a failure to close it adds nothing to the first error.
    this.#detach(ifp).catch(() => undefined);
    this.emit('error', error);
  }

  async #close(): Promise<void> {
    const { core, ip, tcp } = this.#layers;
    this.#layers.resolver.close();
    tcp.abortAll(() => true);
    this.#context.close();
    this.#pinger.close();
    const detached = Promise.all([...ip.interfaces].map((ifp) => this.#detach(ifp)));
    for (const version of ip.versions) version.reassembler.clear();
    core.scheduler.stopTimers();
    core.scheduler.upcall(() => this.#captures.forEach((capture) => capture.finish()));
    await Promise.all([detached, this.#context.idle()]);
  }
}
