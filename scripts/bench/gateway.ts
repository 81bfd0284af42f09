// The gateway's part of `npm run bench`: beside pasta and slirp4netns, with the same client and server.
import { spawnSync } from 'node:child_process';
import { type GatewayName, GATEWAYS } from './gateway-targets.js';
import { type LoadName, LOADS } from './loads.js';
import { describeMachine, formatFigure, markdownTable, median } from './report.js';
import { inNamespace, progress } from './system.js';

const PEERS = { pasta: 'passt', slirp4netns: 'slirp4netns' };

type Figures = Partial<Record<LoadName, number | null>>;

export function compareGateways(wanted: LoadName[], rounds: number, seconds: number): void {
  const loads = wanted.filter((load) => load !== 'http');
  const peers = (Object.keys(PEERS) as (keyof typeof PEERS)[]).filter((peer) => {
    if (versionOf(peer) === null) console.error(`Skipping ${peer}: it needs Debian's ${PEERS[peer]}`);
    return versionOf(peer) !== null;
  });
  const names: GatewayName[] = ['gateway', ...peers, ...peers.map((peer) => `${peer}-1500` as const)];
  const results = names.map((name) => ({ label: GATEWAYS[name].label, name, samples: [] as Figures[] }));
  for (let round = 1; round <= rounds; round++) {
    for (const { name, samples } of results) {
      progress(`round ${round}/${rounds}: ${name}`);
      samples.push(inNamespace('measure.ts', [name, String(seconds), ...loads]) as Figures);
    }
  }
  progress('');

  const rows = results.map(({ label, samples }) => ({ label, figures: loads.map((load) => figureOf(samples, load)) }));
  const ratios = loads.map((_, column) => {
    const [ours = NaN, ...theirs] = rows.map(({ figures }) => figures[column] ?? NaN);
    const known = theirs.filter((figure) => figure > 0);
    return known.length === 0 ? NaN : ours / Math.max(...known);
  });
  rows.push({ label: 'tapstack ÷ the best peer', figures: ratios });
  const cells = rows.map(({ label, figures }) => [label, ...figures.map(formatFigure)]);
  console.log(`Gateways: medians of ${rounds} rounds of ${seconds} s on ${describeMachine()}.`);
  console.log(`Peers: ${peers.map(versionOf).join(', ')}.\n`);
  console.log(`${markdownTable(['', ...loads.map((load) => LOADS[load])], cells)}\n`);
}

/** NaN where the load failed in most rounds. */
function figureOf(samples: Figures[], load: LoadName): number {
  const figures = samples.flatMap((sample) => sample[load] ?? []);
  return 2 * figures.length > samples.length ? median(figures) : NaN;
}

/** Null if it is not on the PATH. pasta tells its version only to a terminal. */
function versionOf(peer: string): string | null {
  const { status, stdout } = spawnSync('script', ['-qec', `${peer} --version`, '/dev/null'], { encoding: 'utf8' });
  return status === 0 ? (stdout.split(/\r?\n/)[0] ?? peer) : null;
}
