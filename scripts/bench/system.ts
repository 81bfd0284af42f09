// Processes, namespaces and the helper programs of the benchmarks.
import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const HOST = '10.77.0.1';
export const STACK = '10.77.0.2';
export const HOST_IPV6 = 'fd77::1';
export const STACK_IPV6 = 'fd77::2';
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const BUILD = join(ROOT, 'node_modules/.cache/bench');
const OUTER_NAMESPACE = 'TAPSTACK_BENCH_OUTER_NAMESPACE';

const PROGRAMS = {
  netload: { source: 'netload.c', packages: 'gcc', build: 'gcc -O2 "$0" -o "$1" -pthread' },
  lwip: {
    source: 'peers/lwip.c',
    packages: 'gcc pkg-config liblwip-dev',
    build: 'gcc -O2 "$0" -o "$1" $(pkg-config --cflags --libs lwip) -pthread',
  },
  gvisor: {
    source: 'peers/gvisor.go',
    packages: 'golang-go golang-gvisor-gvisor-dev',
    build: 'GO111MODULE=off GOPATH=/usr/share/gocode go build -o "$1" "$0"',
  },
};

export type Program = keyof typeof PROGRAMS;

/** The path of a helper program, built if it is out of date. Throws with the packages to install. */
export function program(name: Program): string {
  const { source, packages, build } = PROGRAMS[name];
  const from = join(ROOT, 'scripts/bench', source);
  const to = join(BUILD, name);
  if (existsSync(to) && statSync(to).mtimeMs >= statSync(from).mtimeMs) return to;
  mkdirSync(BUILD, { recursive: true });
  if (spawnSync('sh', ['-c', build, from, to]).status === 0) return to;
  throw new Error(`cannot build ${name}: it needs Debian's ${packages}`);
}

export function shell(command: string): string {
  return execFileSync('sh', ['-c', command], { encoding: 'utf8' }).trim();
}

/** What a command prints, whether or not it succeeds. */
export async function output(command: string, ...args: string[]): Promise<string> {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'ignore'] });
  child.on('error', () => undefined);
  return (await child.stdout.setEncoding('utf8').toArray()).join('');
}

export function background(command: string, ...args: string[]): ChildProcess {
  return spawn(command, args, { stdio: 'ignore' });
}

/** A process that holds a new network namespace. */
export async function namespace(...flags: string[]): Promise<ChildProcess> {
  const holder = background('unshare', '-n', ...flags, 'sleep', '600');
  await sleep(200);
  return holder;
}

export async function stop(children: ChildProcess[]): Promise<void> {
  const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
  for (const child of running) child.kill();
  await Promise.all(running.map((child) => once(child, 'exit')));
}

export function residentBytes(child: ChildProcess | undefined): number {
  return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${String(child?.pid)}/status`, 'utf8'))?.[1]) * 1024;
}

/** Of all its threads. */
export function cpuMs(child: ChildProcess | undefined): number {
  const tasks = `/proc/${String(child?.pid)}/task`;
  const threads = readdirSync(tasks).map((id) => readFileSync(`${tasks}/${id}/schedstat`, 'utf8'));
  return threads.reduce((total, schedstat) => total + parseInt(schedstat), 0) / 1e6;
}

/** Runs a script in a network namespace of its own, and gives the JSON that it prints. */
export function inNamespace(script: string, args: string[]): unknown {
  if (process.getuid?.() !== 0) throw new Error('the benchmarks make network namespaces: run them as root');
  const command = [process.execPath, ...process.execArgv, join(ROOT, 'scripts/bench', script), ...args];
  const env = { ...process.env, [OUTER_NAMESPACE]: readlinkSync('/proc/self/ns/net') };
  return JSON.parse(
    execFileSync('unshare', ['-n', ...command], { env, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }),
  );
}

/** For such a script, before it touches the network. */
export function enterNamespace(): void {
  const outer = process.env[OUTER_NAMESPACE];
  if (outer === undefined || outer === readlinkSync('/proc/self/ns/net'))
    throw new Error('not in a namespace of its own');
  shell('ip link set lo up');
}

export function progress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}
