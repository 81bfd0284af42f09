// What `run` and `gateway` put around a Gateway with one guest: the log, the capture, tunables and the control socket.
import { Gateway } from '../../gateway/gateway.js';
import type { Guest } from '../../gateway/guest.js';
import type { Settings } from '../../gateway/options.js';
import type { Logger } from '../../index.js';
import { createCounters } from '../../stack/core/counters.js';
import { repeatedFlags } from '../arguments.js';
import { checkSocketPath, prepareSocketPath } from '../control/places.js';
import { ControlServer } from '../control/server.js';
import { DAEMON_COUNTERS } from '../daemon/context.js';
import { createLogger } from '../daemon/logger.js';
import { checkCaptureIsAlone, PcapFile, sharesOutput } from '../daemon/pcap-file.js';
import { currentUser } from '../daemon/privileges.js';
import { applyTunables, warnOfIgnoredVariables } from '../daemon/tunables.js';
import { usageFailure } from '../failure.js';
import { standardError } from '../output.js';
import { warnOfIdleRules, watchFailures } from './advice.js';
import { Denials } from './denials.js';
import { isFromOwnNamespace } from './peers.js';
import type { GatewayFlags } from './settings.js';

export class Session {
  readonly gateway: Gateway;
  private readonly denials = new Denials();
  private control: ControlServer | undefined;
  private pcap: PcapFile | undefined;

  private constructor(
    private readonly flags: GatewayFlags,
    private readonly flagNames: readonly string[],
    private readonly settings: Settings,
    readonly logger: Logger,
  ) {
    this.gateway = new Gateway({}, { settings: { ...settings, logger }, prepare: (guest) => this.prepare(guest) });
    this.gateway.on('flow', (flow) => this.denials.note(flow)).on('flow', watchFailures(logger));
    warnOfIdleRules(settings.policy, logger);
    for (const flag of repeatedFlags()) logger.warn({ flag }, `${flag} was given more than once: only the last counts`);
  }

  static async create(flags: GatewayFlags, flagNames: readonly string[], settings: Settings): Promise<Session> {
    return new Session(flags, flagNames, settings, await createLogger(settings.logLevel ?? 'info'));
  }

  /** The guest has its network. Until now, a failure has left the capture's file as it was. */
  started(): void {
    this.pcap?.start();
  }

  async close(): Promise<void> {
    await this.gateway.close();
    await Promise.all([this.control?.close(), this.pcap?.close()]);
    const summary = this.denials.summary();
    if (summary !== '' && this.settings.logLevel !== 'silent') standardError.write(summary);
  }

  private checkOutputs(): void {
    const { pcap, logFlows, readyFd } = this.flags;
    checkCaptureIsAlone(pcap, this.settings.logLevel);
    const others = { '--log-flows': logFlows, '--ready-fd': readyFd === undefined ? undefined : Number(readyFd) };
    for (const [flag, output] of Object.entries(others)) {
      if (sharesOutput(pcap, output))
        throw usageFailure(`--pcap goes where ${flag} does, which would spoil it: part them`);
    }
  }

  private async prepare(guest: Guest): Promise<void> {
    const { flags, logger } = this;
    const owner = currentUser();
    const daemon = {
      stack: guest.stack,
      logger,
      counters: createCounters(DAEMON_COUNTERS),
      flows: () => guest.flows(),
    };
    applyTunables(guest.stack.sysctl, process.env, flags.sysctl ?? []);
    warnOfIgnoredVariables(logger, guest.stack.sysctl, process.env, this.flagNames);
    this.checkOutputs();
    if (flags.pcap !== undefined) this.pcap = new PcapFile(daemon, flags.pcap, owner);
    this.control = new ControlServer(daemon, isFromOwnNamespace);
    if (flags.control !== undefined) await this.control.listen(checkSocketPath(flags.control), owner);
    const usualPath = prepareSocketPath(`gateway-${process.pid}`, owner);
    // The guest's network does not depend on it.
    if (usualPath !== null) await this.control.listen(usualPath, owner).catch(() => undefined);
  }
}
