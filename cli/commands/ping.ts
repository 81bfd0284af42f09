import { setMaxListeners } from 'node:events';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { Client } from '../control/client.js';
import type { Calls } from '../control/protocol.js';
import { EXIT_FAILED, usageFailure } from '../failure.js';
import { parseHost, parseInteger, parseSeconds } from '../values.js';
import { clientCommand, examples, JSON_OPTION, onInterrupt, print, printJson, type ReportFlags } from './common.js';

interface Flags extends ReportFlags {
  ipv4?: boolean;
  ipv6?: boolean;
  count?: string;
  interval: string;
  size: string;
  timeout: string;
}

type Outcome = Calls['ping']['gives'] & { sequence: number };

const LARGEST_SIZE = { ipv4: 65_507, ipv6: 65_527 };
const LONGEST_LOOKUP_MS = 300_000;
const REASONS: Partial<Record<string, string>> = {
  ETIMEDOUT: 'no reply',
  EHOSTUNREACH: 'host unreachable',
  ENETUNREACH: 'network unreachable',
};

export function addPing(program: Command): void {
  clientCommand(program, 'ping', 'send echo requests from the stack; fails if none is answered')
    .argument('<host>', 'a name, or an IPv4 or IPv6 address')
    .addOption(new Option('-4, --ipv4', "take a name's IPv4 address").conflicts('ipv6'))
    .option('-6, --ipv6', "take a name's IPv6 address")
    .option('-c, --count <n>', 'stop after this many (default: at Ctrl-C)')
    .option('-i, --interval <seconds>', 'between requests', '1')
    .option('-s, --size <bytes>', 'of data in each', '56')
    .option('-W, --timeout <seconds>', 'to wait for each reply', '5')
    .option(...JSON_OPTION)
    .addHelpText(
      'after',
      examples('tapstack ping 10.77.0.1', 'tapstack ping -6 printer', 'tapstack ping -c 3 -s 2000 --json 10.77.0.1'),
    )
    .action(ping);
}

async function ping(text: string, flags: Flags): Promise<void> {
  const host = parseHost(text);
  const family = flags.ipv4 ? 4 : flags.ipv6 ? 6 : 0;
  if (family !== 0 && ![0, family].includes(isIP(host))) throw usageFailure(`${host} is no IPv${family} address`);
  const size = parseInteger(flags.size, '--size', 0, host.includes(':') ? LARGEST_SIZE.ipv6 : LARGEST_SIZE.ipv4);
  const timeoutMs = parseSeconds(flags.timeout, '--timeout');
  const count = flags.count === undefined ? Infinity : parseInteger(flags.count, '--count', 1, 1e9);
  const intervalMs = parseSeconds(flags.interval, '--interval');
  const client = await Client.find(flags);
  const address = isIP(host) ? host : await client.call('lookup', { host, family }, { takesMs: LONGEST_LOOKUP_MS });
  const request = { address, size, timeoutMs };

  const outcomes: Outcome[] = [];
  if (!flags.json) await print(`PING ${address === host ? host : `${host} (${address})`}: ${size} data bytes\n`);
  const sent = await repeat(count, intervalMs, async (sequence, signal) => {
    const outcome = { sequence, ...(await client.call('ping', request, { signal, takesMs: request.timeoutMs })) };
    outcomes.push(outcome);
    if (!flags.json) await print(formatOutcome(outcome));
  });

  const times = outcomes.flatMap((outcome) => ('rttMs' in outcome ? [outcome.rttMs] : []));
  if (flags.json) await printJson({ address, transmitted: sent, received: times.length, replies: outcomes });
  else await print(formatSummary(address, sent, times));
  if (times.length === 0) process.exitCode = EXIT_FAILED;
}

/** Starts a task at each interval, whether or not the last has ended, until interrupted. Returns how many it started. */
async function repeat(
  count: number,
  intervalMs: number,
  task: (sequence: number, signal: AbortSignal) => Promise<void>,
): Promise<number> {
  const stop = new AbortController();
  const { signal } = stop;
  const interrupt = new Error('interrupted');
  onInterrupt(() => stop.abort(interrupt));
  // Each waiting task listens to the signal.
  setMaxListeners(0, signal);
  const running = new Set<Promise<unknown>>();
  let started = 0;
  while (started < count && !signal.aborted) {
    const one: Promise<unknown> = task(++started, signal).then(
      () => running.delete(one),
      (error: unknown) => stop.abort(error),
    );
    running.add(one);
    if (started < count) await sleep(intervalMs, undefined, { signal }).catch(() => undefined);
  }
  await Promise.all(running);
  if (signal.reason !== interrupt) signal.throwIfAborted();
  return started;
}

function formatOutcome(outcome: Outcome): string {
  if ('error' in outcome) return `icmp_seq=${outcome.sequence} ${REASONS[outcome.error] ?? outcome.error}\n`;
  const { bytes, address, sequence, ttl, rttMs } = outcome;
  return `${bytes} bytes from ${address}: icmp_seq=${sequence} ttl=${ttl} time=${rttMs.toFixed(3)} ms\n`;
}

function formatSummary(address: string, sent: number, times: number[]): string {
  const loss = Number((100 * (1 - times.length / sent)).toFixed(1));
  const counts = `\n--- ${address} ping statistics ---\n${sent} packets transmitted, ${times.length} received, ${loss}% packet loss\n`;
  if (times.length === 0) return counts;
  const least = times.reduce((a, b) => Math.min(a, b));
  const mean = times.reduce((a, b) => a + b) / times.length;
  const most = times.reduce((a, b) => Math.max(a, b));
  return `${counts}rtt min/avg/max = ${[least, mean, most].map((ms) => ms.toFixed(3)).join('/')} ms\n`;
}
