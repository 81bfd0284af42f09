// `tapstack up`, from start to stop.
import { accessSync, constants } from 'node:fs';
import { loadLibc } from '../../drivers/linux/libc.js';
import { Stack } from '../../index.js';
import { createCounters } from '../../stack/core/counters.js';
import { repeatedFlags } from '../arguments.js';
import { type Owner, prepareSocketPath, requireLinux } from '../control/places.js';
import { ControlServer } from '../control/server.js';
import { Failure, messageOf, reasonOf } from '../failure.js';
import { startServices } from '../services/start.js';
import { announce } from './announce.js';
import { attach, followAddresses } from './attach.js';
import { checkForClashes } from './clashes.js';
import { type Daemon, DAEMON_COUNTERS } from './context.js';
import { createLogger } from './logger.js';
import { checkCaptureIsAlone, PcapFile } from './pcap-file.js';
import { becomeUser, currentUser, findUser } from './privileges.js';
import { Reachability } from './reachability.js';
import { tuneRuntime } from './runtime.js';
import { readSettings, type Settings, type UpFlags } from './settings.js';
import { ignoreTerminalStops, leaveSoon, stopSignal } from './signals.js';
import { applyTunables, warnOfIgnoredVariables } from './tunables.js';

export async function runDaemon(flags: UpFlags, flagNames: readonly string[]): Promise<void> {
  requireLinux();
  const settings = readSettings(flags);
  const owner = settings.user === undefined ? currentUser() : findUser(settings.user);
  const logger = await createLogger(settings.logLevel);
  const libc = await loadLibc();
  const stack = new Stack({ logger, ipv6: settings.ipv6, dns: settings.dns });
  const daemon = { stack, logger, counters: createCounters(DAEMON_COUNTERS) };
  const stopped = Promise.race([stopSignal(), new Promise<Error>((resolve) => stack.on('error', resolve))]);
  const control = new ControlServer(daemon);
  let pcap: PcapFile | undefined;
  let reachability: Reachability | undefined;
  try {
    await ignoreTerminalStops();
    checkCaptureIsAlone(settings.pcap, settings.logLevel);
    applyTunables(stack.sysctl, process.env, settings.assignments);
    checkForClashes(libc, settings);
    await startServices(daemon, settings);
    if (settings.pcap !== undefined) pcap = new PcapFile(daemon, settings.pcap, owner);
    const { opened, usable } = attach(stack, settings);
    const link = await opened;
    await listenAsOwner(control, settings, link.name, owner);
    pcap?.start();
    await tuneRuntime();
    warnOfMistakes(daemon, settings, flagNames);
    reachability = new Reachability(libc, daemon, settings, link);
    followAddresses(daemon, settings, link.name);
    const ready = await Promise.race([stopped.then(() => null), usable]);
    if (ready !== null) void announce(daemon, settings, ready);

    const reason = await stopped;
    if (reason instanceof Error) throw new Failure(`${messageOf(reason)}, so the daemon has stopped: start it again`);
    logger.info({ signal: reason }, 'stopping');
  } finally {
    reachability?.close();
    await stack.close();
    await Promise.all([control.close(), pcap?.close()]);
    leaveSoon();
  }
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

/** What does not stop the daemon, but is hardly meant. */
function warnOfMistakes({ logger, stack }: Daemon, { serve }: Settings, flagNames: readonly string[]): void {
  warnOfIgnoredVariables(logger, stack.sysctl, process.env, flagNames);
  for (const flag of repeatedFlags()) logger.warn({ flag }, `${flag} was given more than once: only the last counts`);
  try {
    if (serve !== undefined) accessSync(serve, constants.X_OK);
  } catch (error) {
    logger.warn({ folder: serve, error: reasonOf(error) }, "the daemon's user may not enter the folder of --serve");
  }
}
