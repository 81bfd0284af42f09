// `npm run bench`: the daemon and the gateway beside their peers. Same services, same client, rounds interleaved, medians.
import { writeFileSync } from 'node:fs';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { barCharts } from './chart.js';
import { compareGateways } from './gateway.js';
import { type LoadName, LOADS } from './loads.js';
import { describeMachine, formatFigure, markdownTable, median, packageVersion } from './report.js';
import { inNamespace, progress } from './system.js';
import { type Family, obstacleTo, overFamily, type TargetName, TARGETS } from './targets.js';

/** Each load of ours, and the peer that is best at it among those that do the same work. */
const COMPARISONS: [ours: TargetName, load: LoadName, peer: TargetName][] = [
  ['tapstack', 'up', 'gvisor-64k'],
  ['tapstack', 'up', 'kernel'],
  ['tapstack', 'down', 'kernel'],
  ['tapstack-no-offload', 'up', 'lwip'],
  ['tapstack-no-offload', 'down', 'lwip'],
  ['tapstack', 'rr', 'lwip'],
  ['tapstack', 'crr', 'lwip'],
  ['tapstack', 'udp', 'lwip'],
  ['tapstack', 'http', 'kernel'],
];

function positive(value: string): number {
  if (!(Number(value) > 0)) throw new InvalidArgumentError('It must be a positive number.');
  return Number(value);
}

const names = [...Object.keys(TARGETS).filter((name) => !name.endsWith('-ipv6')), 'gateways'];
const command = new Command('npm run bench --')
  .addArgument(new Argument('[targets...]').choices(names).default(names, 'all'))
  .addOption(
    new Option('--family <family>', 'IP version; lwIP and gVisor run only 4').choices(['4', '6', 'both']).default('4'),
  )
  .addOption(new Option('--loads <loads...>').choices(Object.keys(LOADS)).default(Object.keys(LOADS), 'all'))
  .option('--rounds <count>', 'measurements of each figure', positive, 5)
  .option('--seconds <seconds>', 'length of each measurement', positive, 2)
  .option('--chart <file>', 'also draw the medians, as SVG')
  .parse();
const { family, loads, rounds, seconds, chart } = command.opts<{
  family: Family;
  loads: LoadName[];
  rounds: number;
  seconds: number;
  chart?: string;
}>();

const wanted = command.processedArgs[0] as (TargetName | 'gateways')[];
const chosen = wanted.filter((name) => name !== 'gateways');
if (wanted.includes('gateways')) compareGateways(loads, rounds, seconds);
if (chosen.length === 0) process.exit();

const targets = chosen
  .flatMap((name) => overFamily(name, family))
  .filter((target) => {
    const obstacle = obstacleTo(target);
    if (obstacle !== null) console.error(`Skipping ${target}: ${obstacle}`);
    return obstacle === null;
  });

const results: { target: TargetName; figures: Partial<Record<LoadName, number | null>> }[] = [];
for (let round = 1; round <= rounds; round++) {
  for (const target of targets) {
    progress(`round ${round}/${rounds}: ${target}`);
    const figures = inNamespace('measure.ts', [target, String(seconds), ...loads]) as Record<LoadName, number | null>;
    results.push({ target, figures });
  }
}
progress('');

/** NaN unless every round has a figure. */
function figureOf(target: TargetName, load: LoadName): number {
  const samples = results.filter((result) => result.target === target).map(({ figures }) => figures[load] ?? NaN);
  return samples.some(Number.isNaN) ? NaN : median(samples);
}

const figures = targets.map((target) => [
  TARGETS[target].label,
  ...loads.map((load) => formatFigure(figureOf(target, load))),
]);
const ratios = COMPARISONS.filter(([ours, load]) => targets.includes(ours) && loads.includes(load)).map(
  ([ours, load, peer]) => [
    `${LOADS[load].replace(/, Gbit\/s|\/s/, '')}${ours === 'tapstack' ? '' : ', no offloads'}`,
    TARGETS[peer].label,
    formatFigure(figureOf(ours, load) / figureOf(peer, load)),
    formatFigure(figureOf(ours, load) / figureOf('gvisor', load)),
  ],
);

console.log(`Medians of ${rounds} rounds of ${seconds} s on ${describeMachine()}.`);
console.log(`Peers: ${['liblwip-dev', 'golang-gvisor-gvisor-dev'].map(packageVersion).join(', ')}.\n`);
console.log(`${markdownTable(['', ...loads.map((load) => LOADS[load])], figures)}\n`);
if (family !== '6') console.log(markdownTable(['load', 'peer', 'tapstack ÷ peer', 'tapstack ÷ gVisor'], ratios));

if (family === 'both') {
  const shares = chosen.flatMap((name) =>
    overFamily(name, '6').map((twin) => [
      TARGETS[name].label,
      ...loads.map((load) => formatFigure(figureOf(twin, load) / figureOf(name, load))),
    ]),
  );
  console.log(`\n${markdownTable(['IPv6 ÷ IPv4', ...loads], shares)}`);
}

if (chart !== undefined) {
  const panels = loads.map((load) => ({
    title: LOADS[load],
    bars: targets.map((target) => ({ label: TARGETS[target].label, value: figureOf(target, load) })),
  }));
  writeFileSync(chart, barCharts('tapstack beside its peers; longer is faster', panels));
}
