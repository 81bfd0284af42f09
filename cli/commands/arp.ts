import type { Command } from 'commander';
import { Client } from '../control/client.js';
import { formatTable } from '../views/table.js';
import { neighbourTable } from '../views/tables.js';
import { clientCommand, examples, JSON_OPTION, print, printJson, type ReportFlags } from './common.js';

export function addArp(program: Command): void {
  clientCommand(program, 'arp', "show the stack's neighbours, of both families")
    .option('-a, --all', 'accepted out of habit: all are shown')
    .option('-n, --numeric', 'accepted out of habit: addresses are always numeric')
    .option(...JSON_OPTION)
    .addHelpText('after', examples('tapstack arp', "tapstack arp --json | jq -r '.[].mac'"))
    .action(async (flags: ReportFlags) => {
      const neighbours = await (await Client.find(flags)).call('neighbours', null);
      await (flags.json ? printJson(neighbours) : print(formatTable(neighbourTable(neighbours))));
    });
}
