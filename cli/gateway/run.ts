// `tapstack run`, from start to stop.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { Launch } from '../../gateway/namespaces.js';
import type { Settings } from '../../gateway/options.js';
import { controlFolders, requireLinux } from '../control/places.js';
import { withinGrace } from '../daemon/grace.js';
import { currentUser } from '../daemon/privileges.js';
import { tuneRuntime } from '../daemon/runtime.js';
import { leaveSoon } from '../daemon/signals.js';
import { codeOf, Failure, messageOf, usageFailure } from '../failure.js';
import { standardError } from '../output.js';
import { undecodable } from './processes.js';
import { type GatewayFlags, readSettings } from './settings.js';
import { SignalRelay } from './signal-relay.js';

const [EXIT_CANNOT_RUN, EXIT_NOT_FOUND, EXIT_BY_SIGNAL] = [126, 127, 128];
/** A shell stops its script only if the command has died of the Ctrl-C. The others would have Node dump its core. */
const REPEATED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGKILL'];

export async function runCommand(words: string[], flags: GatewayFlags, flagNames: readonly string[]): Promise<void> {
  requireLinux();
  const settings = readSettings(flags);
  const launch = prepareLaunch(settings, words);
  // The namespaces are being made while the stack loads.
  const { Session } = await import('./session.js');
  const session = await Session.create(flags, flagNames, settings);
  for (const [name] of undecodable('environ').map((variable) => variable.split('=')))
    session.logger.warn(
      { name },
      'a variable of the environment is not UTF-8, so the command does not get it as it is',
    );
  const signals = new SignalRelay();
  let child: ChildProcess;
  try {
    // SIGTTIN and SIGTTOU are left to stop us with the command: a shell resumes only a job that it saw stop.
    await tuneRuntime();
    child = await session.gateway.launch(launch);
    session.started();
    signals.passTo(child);
    if (child.exitCode === null && child.signalCode === null) await once(child, 'exit');
    void signals.nextStop().then(() => session.gateway.hurry());
  } finally {
    await session.close();
    signals.close();
    leaveSoon();
  }
  const { exitCode, signalCode } = child;
  process.exitCode = signalCode === null ? (exitCode ?? 1) : EXIT_BY_SIGNAL + constants.signals[signalCode];
  if (signalCode === null || !REPEATED_SIGNALS.includes(signalCode)) return;
  await withinGrace(standardError.drained());
  process.removeAllListeners(signalCode).kill(process.pid, signalCode);
}

function prepareLaunch(settings: Settings, [command = '', ...args]: string[]): Launch {
  const [odd] = undecodable('cmdline');
  if (odd !== undefined)
    throw usageFailure(`the argument '${odd}' is not UTF-8: have a script or "sh -c" give it to the command`);
  try {
    return new Launch(settings, command, args, { stdio: 'inherit' }, controlFolders(currentUser()));
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall?.startsWith('spawn')) throw error;
    throw new Failure(messageOf(error), codeOf(error) === 'ENOENT' ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
  }
}
