// What signals do to a long-running command, and how it leaves.
import { constants } from 'node:os';
import { loadLibc } from '../../drivers/linux/libc.js';
import { GRACE_MS } from './grace.js';

/** By default each of these would end the process at once, with its connections open and its socket left behind. */
const STOPPING = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGALRM', 'SIGVTALRM', 'SIGXCPU', 'SIGIO', 'SIGPWR'];
const SIG_IGN = 1;

/** The name of the first signal that asks for a stop. The handlers stay, as sudo and npm each pass a Ctrl-C on again. */
export function stopSignal(): Promise<string> {
  // Like SIGUSR1, log rotation sends it.
  process.on('SIGUSR2', () => undefined);
  return new Promise((resolve) => {
    for (const signal of STOPPING) process.on(signal, () => resolve(signal));
  });
}

/** A terminal may suspend a background job that writes to it. With a handler, that write would be retried for ever. */
export async function ignoreTerminalStops(): Promise<void> {
  const libc = await loadLibc();
  for (const signal of [constants.signals.SIGTTOU, constants.signals.SIGTTIN]) libc.signal(signal, SIG_IGN);
}

/** For when the work is done. Output that nobody takes gets a moment more, and then no longer holds the process. */
export function leaveSoon(): void {
  // `process.exit` would wait for a thread that is stuck in a write.
  setTimeout(() => void loadLibc().then((libc) => libc._exit(Number(process.exitCode ?? 0))), GRACE_MS).unref();
}
