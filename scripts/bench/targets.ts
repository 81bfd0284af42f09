import type { ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runLoad } from './loads.js';
import { background, HOST, HOST_IPV6, program, type Program, ROOT, shell, STACK, STACK_IPV6 } from './system.js';

export const DAEMON = join(ROOT, 'dist/cli/main.js');

const NODE_HTTP = "require('http').createServer((_, response) => response.end('ok\\n')).listen(80)";

export interface Target {
  label: string;
  needs?: Program;
  /** STACK by default. */
  address?: string;
  /** The client runs in the network of the first process, and not in this one. */
  hasGuest?: boolean;
  /** Brings the services up at that address, in the current namespace. */
  start(): ChildProcess[] | Promise<ChildProcess[]>;
}

export const TARGETS = {
  tapstack: { label: 'tapstack', start: () => daemon() },
  'tapstack-no-offload': { label: 'tapstack --no-offload', start: () => daemon('--no-offload') },
  kernel: { label: 'Linux over veth', start: () => behindVeth(STACK) },
  'tapstack-ipv6': { label: 'tapstack, IPv6', address: STACK_IPV6, start: () => daemon('--ipv6') },
  'tapstack-no-offload-ipv6': {
    label: 'tapstack --no-offload, IPv6',
    address: STACK_IPV6,
    start: () => daemon('--no-offload', '--ipv6'),
  },
  'kernel-ipv6': { label: 'Linux over veth, IPv6', address: STACK_IPV6, start: () => behindVeth(STACK_IPV6) },
  lwip: { label: 'lwIP', needs: 'lwip', start: () => onTap('lwip', 1500) },
  gvisor: { label: 'gVisor netstack', needs: 'gvisor', start: () => onTap('gvisor', 1500) },
  'gvisor-64k': { label: 'gVisor, 64 KiB MTU', needs: 'gvisor', start: () => onTap('gvisor', 65_520) },
} satisfies Record<string, Target>;

export type TargetName = keyof typeof TARGETS;

export type Family = '4' | '6' | 'both';

/** The targets that measure `name` over these families. Only those with a twin have IPv6. */
export function overFamily(name: TargetName, family: Family): TargetName[] {
  const twin = `${name}-ipv6`;
  const overIpv6 = twin in TARGETS ? [twin as TargetName] : [];
  return { 4: [name], 6: overIpv6, both: [name, ...overIpv6] }[family];
}

function daemon(...flags: string[]): ChildProcess[] {
  return [background(process.execPath, DAEMON, 'up', '--test-services', ...flags)];
}

function onTap(peer: Program, mtu: number): ChildProcess[] {
  shell(`ip tuntap add tap0 mode tap && ip addr add ${HOST}/24 dev tap0 && ip link set tap0 mtu ${mtu} up`);
  return [background(program(peer), 'tap0', String(mtu))];
}

function kernelServices(address: string): string[][] {
  return [
    [program('netload'), 'serve', address],
    [process.execPath, '-e', NODE_HTTP],
  ];
}

/** Runs commands on the kernel's stack, in a second namespace. */
export async function behindVeth(address: string, commands = kernelServices(address)): Promise<ChildProcess[]> {
  const [host, own] =
    address === STACK ? [`${HOST}/24`, `${STACK}/24`] : [`${HOST_IPV6}/64 nodad`, `${STACK_IPV6}/64 nodad`];
  const far = background('unshare', '-n', 'sleep', '600');
  const pid = String(far.pid);
  await sleep(200);
  shell(`ip link add near type veth peer far netns ${pid} && ip addr add ${host} dev near && ip link set near up`);
  shell(`nsenter -t ${pid} -n sh -c 'ip addr add ${own} dev far && ip link set far up'`);
  return [...commands.map((command) => background('nsenter', '-t', pid, '-n', ...command)), far];
}

export async function untilServing(address = STACK, guest?: ChildProcess): Promise<void> {
  for (let tries = 0; tries < 50 && (await runLoad('rr', 0.01, address, guest)) === null; tries++) await sleep(100);
}

/** Why a target cannot run here; null if it can. */
export function obstacleTo(name: TargetName): string | null {
  const { needs = 'netload' }: Target = TARGETS[name];
  try {
    program(needs);
    return null;
  } catch (error) {
    return (error as Error).message;
  }
}
