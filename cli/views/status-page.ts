// The page at /, as HTML for a browser and as text for curl.
import { createHash } from 'node:crypto';
import type { SocketInfo } from '../../index.js';
import type { Snapshot } from './snapshot.js';
import { SCRIPT, STYLE } from './status-page-assets.js';
import { type Cell, formatCell, formatTable, numericColumns, type Table } from './table.js';
import { formatDuration, leaseTable, linkTable, poolTable, socketTable, trafficTable } from './tables.js';

const MOST_SOCKETS = 50;

const digest = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

/** A second line of defence behind escaping: nothing runs or loads but what is here. */
export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "connect-src 'self'",
  'img-src data:',
  `style-src ${digest(STYLE)}`,
  `script-src ${digest(SCRIPT)}`,
].join('; ');

function sections({ interfaces, sockets, statistics }: Snapshot): [title: string, table: Table][] {
  const isOpen = ({ state }: SocketInfo): boolean => state !== 'TIME-WAIT' && state !== 'SYN-RECEIVED';
  const shown = [...sockets.filter(isOpen), ...sockets.filter((each) => !isOpen(each))].slice(0, MOST_SOCKETS);
  const count = shown.length < sockets.length ? `${shown.length} of ${sockets.length}` : sockets.length;
  const leases = leaseTable(interfaces);
  return [
    ['Interfaces', linkTable(interfaces)],
    ...(leases === null ? [] : [['Leases', leases] satisfies [string, Table]]),
    ['Traffic', trafficTable(interfaces)],
    [`Connections and listeners (${count})`, socketTable(shown)],
    ['mbuf pools', poolTable(statistics.mbuf)],
  ];
}

function summary({ uptimeSeconds, residentBytes }: Snapshot): string {
  return `up ${formatDuration(uptimeSeconds * 1000)}, ${Math.round(residentBytes / 2 ** 20)} MiB resident`;
}

export function statusText(snapshot: Snapshot): string {
  const tables = sections(snapshot).map(([title, table]) => `\n${title}\n${formatTable(table)}`);
  return `tapstack, ${summary(snapshot)}\n${tables.join('')}`;
}

export function statusHtml(snapshot: Snapshot): string {
  const total = (name: 'ifi_ibytes' | 'ifi_obytes'): number =>
    snapshot.interfaces.reduce((sum, { counters }) => sum + counters[name], 0);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>tapstack</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<header><h1>tapstack</h1><span id="summary">${summary(snapshot)}</span><a href="/metrics">metrics</a></header>
<h2>Throughput</h2>
<p class="rates"><span class="in">in <b id="in">–</b></span><span class="out">out <b id="out">–</b></span><span id="peak"></span></p>
<svg viewBox="0 0 59 100" preserveAspectRatio="none" role="img" aria-label="Throughput in the last minute">
<polyline class="in"/><polyline class="out"/></svg>
<main data-time="${snapshot.uptimeSeconds}" data-in="${total('ifi_ibytes')}" data-out="${total('ifi_obytes')}">
${sections(snapshot)
  .map(([title, table]) => `<h2>${escape(title)}</h2>\n<div>${htmlTable(table)}</div>`)
  .join('\n')}
</main>
<script>${SCRIPT}</script>
</html>
`;
}

function htmlTable(table: Table): string {
  const isNumeric = numericColumns(table);
  const row = (tag: string, cells: Cell[]): string => {
    const open = (column: number): string => (isNumeric[column] ? `<${tag} class="number">` : `<${tag}>`);
    return `<tr>${cells.map((cell, column) => `${open(column)}${escape(formatCell(cell))}</${tag}>`).join('')}</tr>\n`;
  };
  return `<table>\n${row('th', table.headings)}${table.rows.map((cells) => row('td', cells)).join('')}</table>`;
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
