import './guard.js';
import { type ChildProcessWithoutNullStreams, spawn as spawnChild } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import { delimiter, join } from 'node:path';
import { defer } from './clean-up.js';
import { waitFor } from './wait.js';

export interface SpawnOptions {
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** Written to the standard input, which is then closed. */
  input?: string | Uint8Array;
}

export interface RunOptions extends SpawnOptions {
  /** Whether an exit code other than 0 throws; it does by default. */
  check?: boolean;
  timeoutMs?: number;
}

export interface Result {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

const KILL_AFTER_MS = 10_000;

/** A child process whose output is kept. It is stopped when the test ends, or the file if no test started it. */
export class Process {
  readonly child: ChildProcessWithoutNullStreams;
  readonly exited: Promise<Result>;
  private readonly chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  private ended = false;

  constructor(
    private readonly command: string[],
    { env, cwd, input }: SpawnOptions = {},
  ) {
    const child = (this.child = spawnChild(command[0]!, command.slice(1), { cwd, env: { ...process.env, ...env } }));
    child.stdout.on('data', (chunk) => this.chunks.stdout.push(chunk));
    child.stderr.on('data', (chunk) => this.chunks.stderr.push(chunk));
    child.on('error', (error) => this.chunks.stderr.push(Buffer.from(error.message)));
    // A command need not read its input: its exit code tells how it went.
    child.stdin.on('error', () => {});
    if (input !== undefined) child.stdin.end(input);
    this.exited = new Promise((resolve) =>
      child.on('close', (code, signal) => {
        this.ended = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      }),
    );
    defer(() => this.stop());
  }

  get pid(): number {
    return this.child.pid!;
  }

  get running(): boolean {
    return !this.ended;
  }

  get stdoutBytes(): Buffer {
    return Buffer.concat(this.chunks.stdout);
  }

  get stdout(): string {
    return this.stdoutBytes.toString();
  }

  get stderr(): string {
    return Buffer.concat(this.chunks.stderr).toString();
  }

  /** Waits for either output to match. Throws, with the output, if the process ends first. */
  waitForOutput(pattern: RegExp, timeoutMs?: number): Promise<RegExpExecArray> {
    const match = () => {
      const found = pattern.exec(this.stdout) ?? pattern.exec(this.stderr);
      if (found === null && this.ended) throw this.failure(`ended without printing ${pattern}`);
      return found;
    };
    return waitFor(`${this.command.join(' ')} to print ${pattern}`, match, timeoutMs);
  }

  /** Sends a signal, and SIGKILL if that does not end it. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Result> {
    this.child.kill(signal);
    const timer = setTimeout(() => {
      this.child.kill('SIGKILL');
      // Its own children may hold these open.
      this.child.stdout.destroy();
      this.child.stderr.destroy();
    }, KILL_AFTER_MS);
    return this.exited.finally(() => clearTimeout(timer));
  }

  failure(what: string): Error {
    return new Error(`${this.command.join(' ')} ${what}\n${this.stdout.slice(-2000)}${this.stderr.slice(-4000)}`);
  }
}

export function spawn(command: string, args: string[] = [], options?: SpawnOptions): Process {
  return new Process([command, ...args], options);
}

/** Runs a command to its end. */
export async function run(command: string, args: string[] = [], options: RunOptions = {}): Promise<Result> {
  const { check = true, timeoutMs = 100_000, input = '' } = options;
  const started = spawn(command, args, { ...options, input });
  let timedOut = false;
  const timer = setTimeout(() => {
    timedOut = true;
    void started.stop();
  }, timeoutMs);
  const result = await started.exited;
  clearTimeout(timer);
  if (timedOut) throw started.failure(`did not end within ${timeoutMs} ms`);
  if (check && result.code !== 0) throw started.failure(`exited with ${result.code ?? result.signal}`);
  return result;
}

/** Node's pipes are sockets, from which bash would conclude that it is a remote shell, and read its start-up files. */
export const BASH_FLAGS = ['--norc', '-euo', 'pipefail', '-c'];

/** Runs shell commands, stopping at the first that fails. */
export function sh(script: string, options?: RunOptions): Promise<Result> {
  return run('bash', [...BASH_FLAGS, script], options);
}

/** Fails the test, or the file, unless these programs are installed. */
export function requireTool(...names: string[]): void {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const missing = names.filter((name) => !folders.some((folder) => existsSync(join(folder, name))));
  if (missing.length > 0) throw new Error(`This test needs ${missing.join(' and ')}: see scripts/tools.sh.`);
}

/** For a test that changes user: a user namespace has only root. Skips loudly there, and in CI fails. */
export function requireOtherUsers(context: { skip(note: string): void }): void {
  const isOnlyUser = /^\s*0\s+\d+\s+1\s*$/.test(readFileSync('/proc/self/uid_map', 'utf8'));
  if (isOnlyUser) skipLoudly(context, 'this test changes user, so it needs real root');
}

export function requireLinux(context: { skip(note: string): void }, version: string): void {
  if (release().localeCompare(version, 'en', { numeric: true }) < 0)
    skipLoudly(context, `this test needs Linux ${version}`);
}

function skipLoudly(context: { skip(note: string): void }, note: string): void {
  if (process.env.CI) throw new Error(note);
  console.warn(`Skipped: ${note}`);
  context.skip(note);
}
