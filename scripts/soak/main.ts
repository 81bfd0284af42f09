// `npm run soak`: the property test of TCP, and in every tenth seed of the gateway too, for as many seeds as there is time for.
import { writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { InvalidArgumentError, program } from 'commander';
import { playGateway } from './gateway-trial.js';
import { drawScenario } from './scenario.js';
import { play } from './trial.js';

const GATEWAY_EVERY = 10;

function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1 to 999999999.');
  return Number(text);
}

const { seeds, from, pcap } = program
  .name('npm run soak --')
  .option('--seeds <count>', 'how many seeds to run', positiveInteger, 2000)
  .option('--from <seed>', 'the first seed', positiveInteger, 1)
  .option('--pcap <file>', "print the last seed's scenario, and write its packets to this file")
  .parse()
  .opts<{ seeds: number; from: number; pcap?: string }>();

const { isTTY } = process.stdout;
const startOfLine = isTTY ? '\r\x1b[K' : '';
const seedsReaching = new Map<string, number>();
let seed = from;
let failed = 0;
let bytes = 0;

function reportFailure(faults: string[]): void {
  failed++;
  process.exitCode = 1;
  const rerun = `rerun: npm run soak -- --from ${seed} --seeds 1 --pcap soak.pcap`;
  console.log([`${startOfLine}seed ${seed} failed`, ...faults, rerun].join('\n  '));
}

function reportProgress(done: number): void {
  if (done % (isTTY ? 10 : 500) !== 0 && done !== seeds) return;
  const line = `${done}/${seeds} seeds, ${failed} failed, ${Math.round(bytes / 1e6)} MB, ${Math.round(process.uptime())} s`;
  process.stdout.write(`${startOfLine}${line}${isTTY && done < seeds ? '' : '\n'}`);
}

async function soakGateway(): Promise<void> {
  const outcome = await playGateway(seed);
  bytes += outcome.bytes;
  for (const name of outcome.reached) seedsReaching.set(name, (seedsReaching.get(name) ?? 0) + 1);
  if (outcome.faults.length === 0) return;
  reportFailure(outcome.faults);
  if (pcap !== undefined) writeFileSync(pcap, outcome.pcap);
}

process.on('uncaughtExceptionMonitor', (error) => reportFailure([String(error)]));

for (; seed < from + seeds; seed++) {
  const scenario = drawScenario(seed);
  const outcome = await play(scenario);
  bytes += outcome.bytes;
  for (const name of outcome.reached) seedsReaching.set(name, (seedsReaching.get(name) ?? 0) + 1);
  if (outcome.faults.length > 0) reportFailure(outcome.faults);
  if (pcap !== undefined && seed === from + seeds - 1) {
    console.log(startOfLine + inspect(scenario, { depth: null, breakLength: 120 }));
    writeFileSync(pcap, outcome.pcap);
  }
  if (seed % GATEWAY_EVERY === 0) await soakGateway();
  reportProgress(seed - from + 1);
}

const reached = [...seedsReaching].sort(([, a], [, b]) => b - a).map(([name, count]) => `${name} ${count}`);
console.log(`Seeds that reached each wrap, TCP counter and verdict: ${reached.join(', ')}`);
