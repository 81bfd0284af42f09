import type { InterfaceInfo } from '../../index.js';
import { type Address, isIpv6, isLinkLocal } from '../../stack/net/address.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { standardError, standardOutput } from '../output.js';
import { givenByNetwork } from './attach.js';
import type { Daemon } from './context.js';
import { withinGrace } from './grace.js';
import { sharesOutput } from './pcap-file.js';
import type { Settings } from './settings.js';

/** Says that the daemon serves, and what to try. */
export async function announce({ logger }: Daemon, settings: Settings, link: InterfaceInfo): Promise<void> {
  const { name, address, addresses, mac, mtu, hwassist } = link;
  logger.info({ interface: name, address, addresses, mac, mtu, hwassist }, 'ready');
  const shown = [...settings.addresses, ...givenByNetwork(link, settings)];
  const commands = shown.flatMap((each) => commandsFor(each.address, name, settings.httpPort));
  // The host's own frames never come back to a packet socket.
  const where = settings.driver === 'packet' ? ', from another machine' : '';
  // Whoever waits for this finds the log's lines there before it.
  await withinGrace(standardError.drained());
  const output = [standardOutput, standardError].find((_, index) => !sharesOutput(settings.pcap, index + 1));
  output?.write(`tapstack is up on ${name}. Try${where}:\n${commands.map((command) => `  ${command}\n`).join('')}`);
}

function commandsFor(address: Address, zone: string, httpPort: number | null): string[] {
  const text = formatAddress(address);
  const host = isIpv6(address) && isLinkLocal(address) && !text.includes('%') ? `${text}%${zone}` : text;
  const port = httpPort === 80 ? '' : `:${String(httpPort)}`;
  const url = isIpv6(address) ? `'http://[${host.replace('%', '%25')}]${port}/'` : `http://${host}${port}/`;
  return httpPort === null ? [`ping ${host}`] : [`ping ${host}`, `curl ${url}`];
}
