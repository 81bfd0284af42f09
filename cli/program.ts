import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { checkOptionValues, setCommandApart, tidyArguments } from './arguments.js';
import { addArp } from './commands/arp.js';
import { addCapture } from './commands/capture.js';
import { examples, OutputClosed } from './commands/common.js';
import { addConnect } from './commands/connect.js';
import { addGateway, addRun } from './commands/gateway.js';
import { addNetstat } from './commands/netstat.js';
import { addPing } from './commands/ping.js';
import { addSysctl } from './commands/sysctl.js';
import { addUp } from './commands/up.js';
import { EXIT_FAILED, EXIT_USAGE, Failure, messageOf, showInvisible } from './failure.js';
import { standardError } from './output.js';

function complain(message: string): void {
  standardError.write(`tapstack: ${showInvisible(message.replace(/ *\n */g, ' ')).trim()}\n`);
}

function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('tapstack')
    .description(
      'A TCP/IP stack in user space. "up" runs it as a host, "run" and "gateway" as a guest\'s network, and the others talk to it.',
    )
    .version(version)
    .exitOverride()
    .configureOutput({
      outputError: (text) =>
        complain(
          `${text
            .replace(/^error: /, '')
            .trim()
            .replace(/\.$/, '')}; see --help`,
        ),
    })
    .addHelpText(
      'after',
      examples(
        'sudo tapstack up',
        'sudo tapstack netstat -i',
        'tapstack run --offline -- make',
        'tapstack ping --help',
      ),
    )
    .addHelpText('after', '\nExit codes: 0 done, 1 failed, 2 wrong usage, 3 no daemon.');
  for (const add of [addUp, addRun, addGateway, addNetstat, addArp, addSysctl, addPing, addConnect, addCapture])
    add(program);
  return program;
}

function report(error: unknown): number {
  if (error instanceof OutputClosed) return 0;
  // Commander has said its part already.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_USAGE;
  complain(messageOf(error));
  return error instanceof Failure ? error.exitCode : EXIT_FAILED;
}

export async function runProgram(typed: readonly string[]): Promise<void> {
  // Commands hear of a failed write by its callback.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  try {
    const program = createProgram();
    const words = tidyArguments(setCommandApart(program, typed));
    checkOptionValues(program, words);
    await program.parseAsync(words, { from: 'user' });
  } catch (error) {
    process.exitCode = report(error);
  }
}
