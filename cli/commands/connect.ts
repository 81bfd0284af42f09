import type { Command } from 'commander';
import type { Channel } from '../control/channel.js';
import { Client, type DaemonFlags } from '../control/client.js';
import { Failure, reasonOf } from '../failure.js';
import { parseHost, parsePort } from '../values.js';
import { clientCommand, examples, print } from './common.js';

export function addConnect(program: Command): void {
  clientCommand(program, 'connect', 'join standard input and output to a TCP connection from the stack')
    .argument('<host>', 'a name, or an IPv4 or IPv6 address')
    .argument('<port>', 'a port number')
    .addHelpText(
      'after',
      examples(
        "printf 'GET / HTTP/1.0\\r\\n\\r\\n' | tapstack connect 10.77.0.1 8080",
        'tapstack connect files.lan 9000 < upload > download',
      ),
    )
    .action(async (host: string, port: string, flags: DaemonFlags) => {
      const target = { address: parseHost(host), port: parsePort(port, 'the port') };
      const client = await Client.find(flags);
      await client.stream('connect', target, joinStandardStreams).finally(() => process.stdin.destroy());
    });
}

async function joinStandardStreams(channel: Channel): Promise<void> {
  const { stdin } = process;
  const inputFailure = new Promise<never>((_, reject) => {
    stdin.on('error', (error) => reject(new Failure(`cannot read the input: ${reasonOf(error)}`)));
  });
  stdin.pipe(channel);
  await Promise.race([inputFailure, copyToOutput(channel)]);
  // A peer that has finished may still be reading, so a file or pipe is sent to its end. Nobody types on, though.
  if (stdin.isTTY) channel.end();
  await Promise.race([inputFailure, channel.message]);
}

async function copyToOutput(channel: Channel): Promise<void> {
  for await (const data of channel.iterator({ destroyOnReturn: false })) await print(data as Buffer);
}
