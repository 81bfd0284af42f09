// dnsmasq as the DHCP server, router and name server of the link `wire`.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOST_ADDRESS } from './daemon.js';
import { temporaryFolder } from './files.js';
import { requireTool, sh, spawn } from './processes.js';

export const HOST_IPV6_ADDRESS = 'fd77::1';

export const SERVES_ADDRESSES = [
  '--dhcp-range=10.77.0.50,10.77.0.99,1h',
  '--dhcp-range=fd77::,ra-only',
  '--dhcp-option=option:domain-search,dev.test,test',
  '--dhcp-authoritative',
  '--no-ping',
];

/** It knows `gate.test` as itself, and asks no other server. */
export async function startDnsmasq(options: string[], link = 'wire') {
  requireTool('dnsmasq');
  await sh(`ip address replace ${HOST_IPV6_ADDRESS}/64 dev ${link} nodad`);
  const leaseFile = join(temporaryFolder(), 'leases');
  const process = spawn('dnsmasq', [
    ...['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', `--dhcp-leasefile=${leaseFile}`],
    ...[`--interface=${link}`, '--local=/test/', `--host-record=gate.test,${HOST_ADDRESS},${HOST_IPV6_ADDRESS}`],
    ...options,
  ]);
  await process.waitForOutput(/cleared cache/);
  return Object.assign(process, { leases: () => readFileSync(leaseFile, 'utf8') });
}
