import type { Command } from 'commander';
import { Client } from '../control/client.js';
import { formatTable } from '../views/table.js';
import { flowTable, leaseTable, linkTable, poolTable, routeTable, socketTable, trafficTable } from '../views/tables.js';
import {
  clientCommand,
  examples,
  type FamilyFlags,
  JSON_OPTION,
  print,
  printJson,
  type ReportFlags,
  wantsAddress,
} from './common.js';

type Switch =
  'all' | 'flows' | 'interfaces' | 'routes' | 'statistics' | 'mbufs' | 'tcp' | 'udp' | 'listening' | 'nonzero';
type Flags = ReportFlags & FamilyFlags & Partial<Record<Switch, boolean>>;

interface Report {
  name: string;
  data: unknown;
  text: string;
}

const REPORTS = { all: sockets, flows, interfaces, routes, statistics, mbufs };

export function addNetstat(program: Command): void {
  clientCommand(program, 'netstat', 'show sockets, interfaces, routes, counters or mbuf pools')
    .option('-a, --all', 'sockets, with state, queues, RTT and congestion window (the default)')
    .option('-f, --flows', "a gateway's open and latest flows, with names and verdicts (its default)")
    .option('-i, --interfaces', 'interfaces, with their offloads, leases and traffic')
    .option('-r, --routes', 'routes')
    .option('-s, --statistics', 'counters, with one for each reason to drop')
    .option('-m, --mbufs', 'mbuf pools')
    .option('-t, --tcp', 'only TCP, of sockets and counters')
    .option('-u, --udp', 'only UDP, of sockets and counters')
    .option('-4, --ipv4', 'only IPv4, of sockets, flows and routes')
    .option('-6, --ipv6', 'only IPv6, of sockets, flows and routes')
    .option('-l, --listening', 'only sockets that have no peer')
    .option('--nonzero', 'only counters above zero')
    .option('-n, --numeric', 'accepted out of habit: addresses are always numeric')
    .option(...JSON_OPTION)
    .addHelpText(
      'after',
      examples('tapstack netstat -i', 'tapstack netstat -s --nonzero', 'tapstack netstat -s --json | jq .tcp'),
    )
    .action(netstat);
}

async function netstat(flags: Flags): Promise<void> {
  const client = await Client.find(flags);
  const chosen = Object.entries(REPORTS).flatMap(([flag, report]) => (flags[flag as Switch] ? [report] : []));
  const reports = await Promise.all(
    (chosen.length > 0 ? chosen : [await usualReport(client, flags)]).map((report) => report(client, flags)),
  );
  if (!flags.json) await print(reports.map(({ text }) => text).join('\n'));
  else if (reports.length === 1) await printJson(reports[0]?.data);
  else await printJson(Object.fromEntries(reports.map(({ name, data }) => [name, data])));
}

/** A daemon of an earlier release does not know the call. */
async function usualReport(client: Client, { listening }: Flags): Promise<typeof sockets> {
  return !listening && (await client.call('flows', null).catch(() => null)) !== null ? flows : sockets;
}

function wantsLayer({ tcp = false, udp = false }: Flags, layer: string): boolean {
  return (!tcp && !udp) || (tcp && layer === 'tcp') || (udp && layer === 'udp');
}

async function sockets(client: Client, flags: Flags): Promise<Report> {
  const all = await client.call('sockets', null);
  const data = all
    .filter((each) => wantsLayer(flags, each.protocol) && wantsAddress(flags, each.localAddress))
    .filter(({ remotePort }) => !flags.listening || remotePort === null);
  return { name: 'sockets', data, text: formatTable(socketTable(data)) };
}

async function flows(client: Client, flags: Flags): Promise<Report> {
  const data = ((await client.call('flows', null)) ?? []).filter(
    ({ protocol, address }) => wantsLayer(flags, protocol) && wantsAddress(flags, address),
  );
  return { name: 'flows', data, text: formatTable(flowTable(data)) };
}

async function interfaces(client: Client): Promise<Report> {
  const data = await client.call('interfaces', null);
  const tables = [linkTable(data), leaseTable(data) ?? [], trafficTable(data)].flat();
  return { name: 'interfaces', data, text: tables.map(formatTable).join('\n') };
}

async function routes(client: Client, flags: Flags): Promise<Report> {
  const data = (await client.call('routes', null)).filter(({ destination }) => wantsAddress(flags, destination));
  return { name: 'routes', data, text: formatTable(routeTable(data)) };
}

async function statistics(client: Client, flags: Flags): Promise<Report> {
  // The descriptions of the counters bring the whole stack with them.
  const { formatCounters, groupCounters, nestCounters } = await import('../views/counters.js');
  const groups = groupCounters(await client.call('interfaces', null), await client.call('statistics', null))
    .map((group) => ({ ...group, counters: group.counters.filter(({ value }) => value > 0 || !flags.nonzero) }))
    .filter(({ layer, counters }) => wantsLayer(flags, layer) && counters.length > 0);
  return { name: 'statistics', data: nestCounters(groups), text: formatCounters(groups) };
}

async function mbufs(client: Client): Promise<Report> {
  const { mbuf } = await client.call('statistics', null);
  const text = `${formatTable(poolTable(mbuf))}${mbuf.externalBuffers} external buffers in use\n`;
  return { name: 'mbufs', data: mbuf, text };
}
