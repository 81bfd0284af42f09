/// <reference types="node" preserve="true" />
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createRequire } from 'node:module';
import type { Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type pino from 'pino';
import { openHost } from '../drivers/host/open.js';
import type { GuestNamespace } from '../drivers/linux/namespaces/guest-namespace.js';
import { type Environment, RealEnvironment } from '../stack/core/environment.js';
import { checkObject, codedError, invalidType } from '../stack/core/errors.js';
import type { Logger } from '../stack/core/log.js';
import { Tunables } from '../stack/core/sysctl.js';
import type { Driver } from '../stack/net/driver.js';
import { FILE_HEADER_BYTES, pcapFileHeader } from '../stack/net/pcap.js';
import { Guest } from './guest.js';
import { Launch } from './namespaces.js';
import { type GatewayOptions, readOptions, type Settings } from './options.js';
import { OutputFile } from './output/file.js';
import { FlowLog } from './output/flow-log.js';
import { Interceptions } from './policy/interceptions.js';
import { publish } from './publish.js';
import type { FlowRecord } from './records.js';
import type { Shared } from './router.js';
import { createResolver } from './services/upstream.js';

/** A program may see a command's output end, and close the gateway, before Node has told of the exit. */
const EXITING_MS = 200;

/** @internal What the command line, the fuzzer and the soak put in place of the usual. */
export interface Wiring extends Partial<Pick<Shared, 'settings' | 'host' | 'resolve'>> {
  /** Called for each guest, before its link opens. */
  readonly prepare?: (guest: Guest) => void | Promise<void>;
}

/** Gives guests a network, by one policy. Each has a link of its own. It emits `flow` when one ends or is refused. */
export class Gateway extends EventEmitter<{ flow: [flow: FlowRecord] }> {
  readonly #wiring: Wiring;
  readonly #settings: Settings;
  readonly #logger: Logger | undefined;
  readonly #flowLog: FlowLog | null;
  readonly #pcap: OutputFile | null;
  readonly #interceptions = new Interceptions();
  /** Those whose links are up, oldest first. */
  readonly #guests = new Set<Guest>();
  /** Guests that are coming or going, which `close` waits for. */
  readonly #underWay = new Set<Promise<unknown>>();
  /** Of the commands that are still running. */
  readonly #exits = new Set<Promise<void>>();
  #opening: Promise<Shared> | null = null;
  readonly #opened: { close(): unknown }[] = [];
  #closing: Promise<void> | null = null;

  constructor(options?: GatewayOptions);
  /** @internal */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- this one is left out of the published types
  constructor(options: GatewayOptions, wiring: Wiring);
  constructor(options: GatewayOptions = {}, wiring: Wiring = {}) {
    super();
    this.#wiring = wiring;
    const { sysctl, logger, logLevel, logFlows, pcap } = (this.#settings = wiring.settings ?? readOptions(options));
    for (const [name, value] of Object.entries(sysctl)) new Tunables().check(name, value);
    this.#logger = logger ?? (logLevel === undefined ? undefined : loggerAt(logLevel));
    this.#flowLog = logFlows === undefined ? null : new FlowLog(logFlows, this.#logger);
    this.#pcap = pcap === undefined ? null : new OutputFile(pcap, 'capture', 'replace', this.#logger);
    this.#pcap?.write(pcapFileHeader());
  }

  /** Makes `server` answer the guests' connections to `target`, which is written as a rule is. It need not listen. */
  intercept(target: string, server: Server): this {
    this.#interceptions.add(target, server);
    return this;
  }

  /** As `child_process.spawn`, in namespaces of its own. Its network lasts until it has ended, and been heard out. */
  spawn(command: string, options?: SpawnOptions): Promise<ChildProcess>;
  spawn(command: string, args?: readonly string[], options?: SpawnOptions): Promise<ChildProcess>;
  async spawn(
    command: string,
    second: readonly string[] | SpawnOptions = [],
    third: SpawnOptions = {},
  ): Promise<ChildProcess> {
    const [args, options] = Array.isArray(second) ? [second as string[], third] : [[], second as SpawnOptions];
    checkObject(options, 'options');
    this.#checkOpen();
    return this.launch(new Launch(this.#settings, command, args, options));
  }

  /** Serves whatever is on the driver's link, until the device fails or the gateway is closed. */
  async attach(driver: Driver): Promise<void> {
    if (typeof (driver as Partial<Driver> | undefined)?.open !== 'function')
      throw invalidType('driver', 'a driver, such as tap()', driver);
    await this.#track(this.#add(driver, false));
  }

  /** Cuts every guest off, and logs the flows that are open. A command that is still running has no network then. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  /** @internal Waits no longer for what ended commands have written. */
  hurry(): void {
    for (const guest of this.#guests) void this.#track(this.#remove(guest));
  }

  /** @internal */
  launch(launch: Launch): Promise<ChildProcess> {
    return this.#track(this.#launch(launch));
  }

  /** @internal */
  attachNamespace(namespace: GuestNamespace): Promise<Guest> {
    return this.#track(this.#add(namespace, true));
  }

  async #launch(launch: Launch): Promise<ChildProcess> {
    const namespace = await launch.namespace;
    let guest: Guest | undefined;
    const end = async (): Promise<void> => {
      await guest?.drain();
      if (guest !== undefined) await this.#remove(guest);
      namespace.close();
    };
    try {
      guest = await this.#add(namespace, true);
      const child = launch.start(namespace);
      await once(child, 'spawn');
      const exit = new Promise((resolve) => child.once('exit', resolve)).then(() => {
        this.#exits.delete(exit);
        void this.#track(end());
      });
      this.#exits.add(exit);
      return child;
    } catch (error) {
      await end();
      throw error;
    }
  }

  async #add(driver: Driver, isConfigured: boolean): Promise<Guest> {
    this.#checkOpen();
    const shared = await (this.#opening ??= this.#open());
    const environment: Environment = driver.environment ?? new RealEnvironment();
    const guest = new Guest(shared, { environment, logger: this.#logger, isConfigured, onFlow: this.#onFlow });
    if (this.#wiring.host === undefined)
      environment.keepPace?.(() => [...guest.relay.flows].some((flow) => flow.usesHost));
    guest.stack.on('error', (error) => {
      this.#logger?.debug({ error: error.message }, 'a guest has gone');
      void this.#track(this.#remove(guest));
    });
    try {
      this.#capture(guest);
      await this.#wiring.prepare?.(guest);
      await guest.attach(driver);
      this.#checkOpen();
    } catch (error) {
      await guest.close();
      throw error;
    }
    this.#guests.add(guest);
    return guest;
  }

  #remove(guest: Guest): Promise<void> {
    this.#guests.delete(guest);
    return guest.close();
  }

  async #open(): Promise<Shared> {
    const settings = this.#settings;
    try {
      const host = this.#wiring.host ?? (await openHost());
      this.#opened.push(host);
      for (const each of settings.publications) this.#opened.push(await publish(each, () => [...this.#guests].at(-1)));
      return {
        settings,
        host,
        interceptions: this.#interceptions,
        resolve: this.#wiring.resolve ?? createResolver(settings.dns),
      };
    } catch (error) {
      // The next guest tries again.
      for (const each of this.#opened.splice(0)) each.close();
      this.#opening = null;
      throw error;
    }
  }

  #capture({ stack }: Guest): void {
    const file = this.#pcap;
    if (file === null) return;
    let skipped = FILE_HEADER_BYTES;
    const frames = stack.capture().on('data', (bytes: Buffer) => {
      file.write(bytes.subarray(skipped));
      skipped = 0;
    });
    frames.resume();
  }

  readonly #onFlow = (record: FlowRecord): void => {
    this.#flowLog?.write(record);
    this.#logger?.debug({ ...record }, 'flow');
    this.emit('flow', record);
  };

  #track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#underWay.delete(work);
    this.#underWay.add(work);
    work.then(forget, forget);
    return work;
  }

  #checkOpen(): void {
    if (this.#closing !== null) throw codedError('ERR_GATEWAY_CLOSED', 'the gateway is closed');
  }

  async #close(): Promise<void> {
    if (this.#exits.size > 0) await Promise.race([Promise.all(this.#exits), sleep(EXITING_MS)]);
    while (this.#underWay.size > 0) await Promise.allSettled(this.#underWay);
    await Promise.all([...this.#guests].map((guest) => this.#remove(guest)));
    for (const each of this.#opened.splice(0)) each.close();
    await Promise.all([this.#flowLog?.close(), this.#pcap?.close()]);
  }
}

function loggerAt(level: string): Logger {
  return (createRequire(import.meta.url)('pino') as typeof pino)({ level }, process.stderr);
}
