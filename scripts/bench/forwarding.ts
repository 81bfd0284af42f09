// `npm run bench:forwarding`: traffic between two Linux hosts, through the stack and through the kernel.
import { type LoadName, LOADS } from './loads.js';
import { describeMachine, formatFigure, markdownTable, median } from './report.js';
import { type RouterName, ROUTERS } from './routers.js';
import { inNamespace, progress } from './system.js';

const ROUNDS = 3;
const SECONDS = 1.5;
const MEASURED: LoadName[] = ['up', 'rr', 'udp'];

type Figures = Partial<Record<LoadName, number | null>>;

const results = (Object.keys(ROUTERS) as RouterName[]).map((name) => ({ name, rounds: [] as Figures[] }));
for (let round = 1; round <= ROUNDS; round++) {
  for (const { name, rounds } of results) {
    progress(`round ${round}/${ROUNDS}: ${name}`);
    rounds.push(inNamespace('measure.ts', [name, String(SECONDS), ...MEASURED]) as Figures);
  }
}
progress('');

const rows = MEASURED.map((load) => {
  const [kernel = NaN, stack = NaN] = results.map(({ rounds }) => median(rounds.map((each) => each[load] ?? NaN)));
  return [LOADS[load], ...[kernel, stack, stack / kernel].map(formatFigure)];
});
console.log(`Medians of ${ROUNDS} interleaved rounds of ${SECONDS} s on ${describeMachine()}.\n`);
console.log(markdownTable(['', ...Object.values(ROUTERS).map(({ label }) => label), 'ratio'], rows));
