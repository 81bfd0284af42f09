import type { Command } from 'commander';
import { Client } from '../control/client.js';
import { formatTable } from '../views/table.js';
import { neighbourTable } from '../views/tables.js';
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

export function addArp(program: Command): void {
  clientCommand(program, 'arp', "show the stack's neighbours, of both families")
    .option('-4, --ipv4', 'only those of IPv4')
    .option('-6, --ipv6', 'only those of IPv6')
    .option('-a, --all', 'accepted out of habit: all are shown')
    .option('-n, --numeric', 'accepted out of habit: addresses are always numeric')
    .option(...JSON_OPTION)
    .addHelpText('after', examples('tapstack arp', "tapstack arp --json | jq -r '.[].mac'"))
    .action(async (flags: ReportFlags & FamilyFlags) => {
      const all = await (await Client.find(flags)).call('neighbours', null);
      const neighbours = all.filter(({ address }) => wantsAddress(flags, address));
      await (flags.json ? printJson(neighbours) : print(formatTable(neighbourTable(neighbours))));
    });
}
