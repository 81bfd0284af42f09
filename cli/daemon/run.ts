// `tapstack up`, from start to stop.
import { type Driver, type InterfaceInfo, packet, Stack, tap } from '../../index.js';
import { createCounters } from '../../stack/core/counters.js';
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';
import { repeatedFlags } from '../arguments.js';
import { type Owner, prepareSocketPath, requireLinux } from '../control/places.js';
import { ControlServer } from '../control/server.js';
import { Failure, messageOf, usageFailure } from '../failure.js';
import { standardError, standardOutput } from '../output.js';
import { startServices } from '../services/start.js';
import { checkForClashes } from './clashes.js';
import { type Daemon, DAEMON_COUNTERS } from './context.js';
import { withinGrace } from './grace.js';
import { createLogger } from './logger.js';
import { PcapFile, sharesDescriptor } from './pcap-file.js';
import { becomeUser, currentUser, findUser } from './privileges.js';
import { tuneRuntime } from './runtime.js';
import { readSettings, type Settings, type UpFlags } from './settings.js';
import { ignoreTerminalStops, leaveSoon, stopSignal } from './signals.js';
import { applyTunables, warnOfIgnoredVariables } from './tunables.js';

export async function runDaemon(flags: UpFlags, flagNames: readonly string[]): Promise<void> {
  requireLinux();
  const settings = readSettings(flags);
  const owner = settings.user === undefined ? currentUser() : findUser(settings.user);
  const logger = await createLogger(settings.logLevel);
  const stack = new Stack({ logger });
  const daemon = { stack, logger, counters: createCounters(DAEMON_COUNTERS) };
  const stopped = Promise.race([stopSignal(), new Promise<Error>((resolve) => stack.on('error', resolve))]);
  const control = new ControlServer(daemon);
  let pcap: PcapFile | undefined;
  try {
    await ignoreTerminalStops();
    checkCaptureIsAlone(settings);
    applyTunables(stack.sysctl, process.env, settings.assignments);
    checkForClashes(settings);
    await startServices(daemon, settings);
    if (settings.pcap !== undefined) pcap = new PcapFile(daemon, settings.pcap, owner);
    const { address, gateway, mac } = settings;
    const link = await stack.attach(driverFor(settings), { address: formatPrefix(address), gateway, mac });
    await listenAsOwner(control, settings, link.name, owner);
    pcap?.start();
    await tuneRuntime();
    warnOfIgnoredVariables(logger, stack.sysctl, process.env, flagNames);
    for (const flag of repeatedFlags()) logger.warn({ flag }, `${flag} was given more than once: only the last counts`);
    void announce(daemon, settings, link);

    const reason = await stopped;
    if (reason instanceof Error) throw new Failure(`${messageOf(reason)}, so the daemon has stopped: start it again`);
    logger.info({ signal: reason }, 'stopping');
  } finally {
    await stack.close();
    await Promise.all([control.close(), pcap?.close()]);
    leaveSoon();
  }
}

function checkCaptureIsAlone({ pcap, logLevel }: Settings): void {
  if (logLevel === 'silent' || !sharesDescriptor(pcap, 2)) return;
  throw usageFailure('--pcap goes where the log does, which would spoil it: part them, or use --log-level silent');
}

function driverFor({ driver, name, mtu, offload, hostAddress }: Settings): Driver {
  if (driver === 'packet') return packet({ name, mtu, offload });
  return tap({ name, mtu, offload, hostAddress: hostAddress === null ? undefined : formatPrefix(hostAddress) });
}

/** Gives up root on the way: after --control, which may need it, and before writing in a folder of the user's. */
async function listenAsOwner(control: ControlServer, settings: Settings, name: string, owner: Owner): Promise<void> {
  if (settings.control !== undefined) await control.listen(settings.control, owner);
  const usualPath = prepareSocketPath(name, owner);
  becomeUser(owner);
  try {
    if (usualPath === null) throw new Failure('no control socket can be made in /run or /tmp: name one with --control');
    await control.listen(usualPath, owner);
  } catch (error) {
    // The daemon can still be reached, though not found.
    if (settings.control === undefined) throw error;
  }
}

async function announce({ logger }: Daemon, { address, httpPort, pcap }: Settings, link: InterfaceInfo): Promise<void> {
  const { name, mac, mtu, hwassist } = link;
  logger.info({ interface: name, address: link.address, mac, mtu, hwassist }, 'ready');
  const host = formatAddress(address.address);
  const commands = [`ping ${host}`];
  if (httpPort !== null) commands.push(`curl http://${host}${httpPort === 80 ? '' : `:${httpPort}`}/`);
  // Whoever waits for this finds the log's lines there before it.
  await withinGrace(standardError.drained());
  const output = [standardOutput, standardError].find((_, index) => !sharesDescriptor(pcap, index + 1));
  output?.write(`tapstack is up on ${name}. Try:\n${commands.map((command) => `  ${command}\n`).join('')}`);
}
