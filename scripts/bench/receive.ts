// `npm run bench:receive`: uploads to a program that uses the library, beside the same program on the kernel.
import { type ReceiverName, RECEIVERS } from './receivers.js';
import { describeMachine, formatFigure, markdownTable, median } from './report.js';
import { inNamespace, progress } from './system.js';

const RUNS = 6;
const SECONDS = 2;

const results = (Object.keys(RECEIVERS) as ReceiverName[]).map((name) => ({ name, rates: [] as number[] }));
for (let run = 1; run <= RUNS; run++) {
  for (const { name, rates } of results) {
    progress(`run ${run}/${RUNS}: ${name}`);
    rates.push((inNamespace('measure.ts', [name, String(SECONDS), 'up']) as { up: number | null }).up ?? NaN);
  }
}
progress('');

const peer = median(results[0]?.rates ?? []);
const rows = results.map(({ name, rates }) => {
  const [worst, middle] = [Math.min(...rates), median(rates)];
  return [RECEIVERS[name].label, ...[worst, middle, worst / peer, middle / peer].map(formatFigure)];
});
console.log(`${RUNS} interleaved runs of ${SECONDS} s on ${describeMachine()}.\n`);
console.log(markdownTable(['', 'worst, Gbit/s', 'median, Gbit/s', "worst ÷ Node's median", "median ÷ Node's"], rows));
