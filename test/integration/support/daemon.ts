import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Namespace } from './namespace.js';
import { type Process, type Result, run, type RunOptions, spawn, type SpawnOptions } from './processes.js';

export const TAPSTACK = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));

/** The daemon's defaults. */
export const STACK_ADDRESS = '10.77.0.2';
export const HOST_ADDRESS = '10.77.0.1';

/** Once it serves, the daemon prints a ping command to try. */
const READY = /\bping [\da-f]*[.:]/;

interface Place {
  /** By default the test's own. */
  namespace?: Namespace;
}

function commandLine(args: string[]): string[] {
  if (!existsSync(TAPSTACK)) throw new Error(`There is no ${TAPSTACK}: run "npm run build".`);
  return [TAPSTACK, ...args];
}

function checkingMbufs<Options extends SpawnOptions>(options: Options): Options {
  return { ...options, env: { TAPSTACK_KERN_IPC_MBUF_CHECKING: '1', ...options.env } };
}

/** Runs the built `tapstack` command to its end. */
export function tapstack(args: string[], options: RunOptions & Place = {}): Promise<Result> {
  return (options.namespace ?? { run }).run(process.execPath, commandLine(args), checkingMbufs(options));
}

export function spawnTapstack(args: string[], options: SpawnOptions & Place = {}): Process {
  return (options.namespace ?? { spawn }).spawn(process.execPath, commandLine(args), checkingMbufs(options));
}

/** Starts `tapstack up` in mbuf checking mode, and waits until it serves. */
export async function startDaemon(args: string[] = [], options: SpawnOptions & Place = {}): Promise<Process> {
  const daemon = spawnTapstack(['up', ...args], options);
  await daemon.waitForOutput(READY);
  return daemon;
}
