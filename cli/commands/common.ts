import { type Command, Option } from 'commander';
import type { DaemonFlags } from '../control/client.js';
import { Failure, reasonOf } from '../failure.js';

export interface ReportFlags extends DaemonFlags {
  json?: boolean;
}

export interface FamilyFlags {
  ipv4?: boolean;
  ipv6?: boolean;
}

/** With neither flag, as with both, every address is wanted. */
export function wantsAddress({ ipv4 = false, ipv6 = false }: FamilyFlags, address: string): boolean {
  return ipv4 === ipv6 || ipv6 === address.includes(':');
}

export function flagNamesOf({ options }: Command): string[] {
  return options.flatMap(({ long }) => long ?? []);
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** For a flag that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** A command that talks to a running daemon. */
export function clientCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .optionsGroup('With several daemons:')
    .option('--tap <name>', 'the one on this TAP or interface; a gateway is gateway-PID')
    .addOption(new Option('--control <path>', 'the one that listens on this socket').conflicts('tap'))
    .optionsGroup('Options:');
}

export const JSON_OPTION = ['--json', 'print JSON, for programs'] as const;

/** Whoever read our output has had enough, as `head` soon has: no reason to complain. */
export class OutputClosed extends Error {}

export function print(data: string | Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve();
      else if (error.code === 'EPIPE') reject(new OutputClosed());
      else reject(new Failure(`cannot write the output: ${reasonOf(error)}`));
    });
  });
}

export function printJson(value: unknown): Promise<void> {
  return print(`${JSON.stringify(value, null, 2)}\n`);
}

/** Calls `stop` at the first SIGINT or SIGTERM. The second of a kind ends the process. */
export function onInterrupt(stop: () => void): void {
  process.once('SIGINT', stop).once('SIGTERM', stop);
}
