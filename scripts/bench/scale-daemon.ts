// One scenario of scale.ts against the daemon, in a namespace of its own.
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MbufStatistics } from 'tapstack/mbuf';
import { type LoadName, runLoad } from './loads.js';
import { median } from './report.js';
import { cpuMs, enterNamespace, output, program, residentBytes, shell, STACK, stop } from './system.js';
import { DAEMON, TARGETS, untilServing } from './targets.js';

type Findings = Record<string, string>;

const CONNECTIONS = 15_000;
const CONNECTS_AT_ONCE = 100;
const ENDURANCE_MINUTES = 5;
/** V8 shrinks its heap within about a minute after the work stops. */
const SETTLE_MS = 90_000;
const MIB = 1024 * 1024;

enterNamespace();
const processes = TARGETS.tapstack.start();
const [daemon] = processes;

async function describeMemory(): Promise<string> {
  const { pools } = JSON.parse(await output(process.execPath, DAEMON, 'netstat', '-m', '--json')) as MbufStatistics;
  const inUse = pools.reduce((total, pool) => total + pool.inUse, 0);
  const bytes = pools.reduce((total, pool) => total + pool.allocated * pool.size, 0);
  return `${(residentBytes(daemon) / MIB).toFixed(0)} MiB resident, pools ${(bytes / MIB).toFixed(1)} MiB with ${inUse} in use`;
}

async function medianLoad(load: LoadName, rounds: number): Promise<number> {
  const figures = [];
  for (let round = 0; round < rounds; round++) figures.push((await runLoad(load, 1)) ?? NaN);
  return median(figures);
}

async function openEcho(): Promise<net.Socket> {
  const socket = net.connect(7, STACK);
  socket.write('hello');
  await once(socket, 'data');
  return socket;
}

async function connections(): Promise<Findings> {
  const alone = await medianLoad('rr', 7);
  const before = residentBytes(daemon);
  const sockets: net.Socket[] = [];
  while (sockets.length < CONNECTIONS)
    sockets.push(...(await Promise.all(Array.from({ length: CONNECTS_AT_ONCE }, openEcho))));
  const each = (residentBytes(daemon) - before) / CONNECTIONS;
  const crowded = await medianLoad('rr', 7);
  for (const socket of sockets) socket.resetAndDestroy();
  return {
    [`resident memory for each of ${CONNECTIONS} echo connections`]: `${(each / 1024).toFixed(1)} KiB`,
    "another connection's round trips beside them": `${(crowded / alone).toFixed(2)} of its rate alone`,
  };
}

async function manyFlows(load: 'up' | 'down'): Promise<string> {
  const single = await medianLoad(load, 5);
  const [printed, ping] = await Promise.all([
    output(program('netload'), `${load}s`, STACK, '6'),
    sleep(500).then(() => output('ping', '-q', '-c', '100', '-i', '0.05', STACK)),
  ]);
  const [total, , slowest] = printed.trim().split(' ');
  const [, lost, mean, worst] = /(\S+) packet loss[^]*= [\d.]+\/([\d.]+)\/([\d.]+)/.exec(ping) ?? [];
  return (
    `${(Number(total) / single).toFixed(2)} of one flow's rate, the slowest ${String(slowest)} of the mean; ` +
    `ping ${String(mean)} ms on average, ${String(worst)} ms at worst, ${String(lost)} lost`
  );
}

/** Uploads depend on the kernel's congestion control: the timers of one that paces fire on the daemon's processor. */
async function flows(): Promise<Findings> {
  const findings: Findings = { '64 flows down': await manyFlows('down') };
  for (const algorithm of new Set([shell('cat /proc/sys/net/ipv4/tcp_congestion_control'), 'cubic'])) {
    process.env.NETLOAD_CC = algorithm;
    findings[`64 flows up, sent by ${algorithm}`] = await manyFlows('up');
  }
  return findings;
}

async function balance(): Promise<Findings> {
  const rounds: { up: number; down: number }[] = [];
  for (let round = 0; round < 7; round++) {
    const [up, down] = await Promise.all([runLoad('up', 2), runLoad('down', 2)]);
    rounds.push({ up: up ?? NaN, down: down ?? NaN });
  }
  const rate = (load: 'up' | 'down'): string => median(rounds.map((round) => round[load])).toFixed(1);
  const shares = rounds.map(({ up, down }) => Math.min(up, down) / Math.max(up, down));
  return {
    'an upload beside a download': `${rate('up')} and ${rate('down')} Gbit/s`,
    'the slower against the faster': `${median(shares).toFixed(2)}, and ${Math.min(...shares).toFixed(2)} at worst`,
  };
}

async function idle(): Promise<Findings> {
  const atStart = await describeMemory();
  await Promise.all(['ups', 'downs'].map((mode) => output(program('netload'), mode, STACK, '3')));
  const afterBurst = await describeMemory();
  await sleep(SETTLE_MS);
  const settled = await describeMemory();
  const cpuBefore = cpuMs(daemon);
  await sleep(SETTLE_MS);
  return {
    'at start': atStart,
    'after a burst of 128 flows': afterBurst,
    [`${SETTLE_MS / 1000} s later`]: settled,
    [`CPU in the next ${SETTLE_MS / 1000} s`]: `${(cpuMs(daemon) - cpuBefore).toFixed(1)} ms`,
  };
}

async function endurance(): Promise<Findings> {
  const findings: Findings = { 'before mixed load': await describeMemory() };
  const loads = ['up', 'down', 'rr', 'crr', 'udp', 'http'] as const;
  for (let minute = 1; minute <= ENDURANCE_MINUTES; minute++) {
    const samples: number[] = [];
    for (let part = 0; part < 12; part++) {
      const [figures] = await Promise.all([
        Promise.all(loads.map((load) => runLoad(load, load === 'crr' ? 1 : 5))),
        sleep(2500).then(() => samples.push(residentBytes(daemon))),
      ]);
      if (figures.includes(null)) throw new Error(`a load failed in minute ${minute}`);
    }
    findings[`in minute ${minute}`] = `${(median(samples) / MIB).toFixed(0)} MiB resident`;
  }
  await sleep(SETTLE_MS);
  return { ...findings, [`${SETTLE_MS / 1000} s after it`]: await describeMemory() };
}

try {
  await untilServing();
  const scenarios = { connections, flows, balance, idle, endurance };
  console.log(JSON.stringify(await scenarios[process.argv[2] as keyof typeof scenarios]()));
} finally {
  await stop(processes);
}
