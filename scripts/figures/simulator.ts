// `npm run docs:simulator`: remakes the tables and the plot of docs/simulator.md.
import { readFile, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { bbrTable } from './bbr.js';
import { fairnessTable, plotWindows, traceTwoFlows } from './congestion-window.js';
import { goodputTable } from './goodput.js';

const PAGE = fileURLToPath(new URL('../../docs/simulator.md', import.meta.url));
const PLOT = new URL('../../docs/congestion-window.svg', import.meta.url);

/** Replaces the table that follows the comment `<!-- name -->`. */
async function replaceTable(name: string, table: string): Promise<void> {
  const page = await readFile(PAGE, 'utf8');
  const old = new RegExp(`(?<=<!-- ${name} -->\n\n)(\\|.*\n)+`);
  if (!old.test(page)) throw new Error(`${PAGE} has no table after <!-- ${name} -->`);
  const options = { ...(await resolveConfig(PAGE)), filepath: PAGE };
  await writeFile(PAGE, await format(page.replace(old, `${table}\n`), options));
  console.log(`${table}\n`);
}

console.log('Simulating, which takes a few minutes...\n');
const traces = await traceTwoFlows();
await writeFile(PLOT, plotWindows(traces));
await replaceTable('fairness', fairnessTable(traces));
await replaceTable('goodput', await goodputTable());
await replaceTable('bbr', await bbrTable());
