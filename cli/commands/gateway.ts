import { type Command, Option } from 'commander';
import type { GatewayFlags } from '../gateway/settings.js';
import { collect, examples, flagNamesOf } from './common.js';

function withGatewayOptions(command: Command): Command {
  return command
    .optionsGroup(
      'Policy (a RULE is [tcp:|udp:]TARGET[:PORT[-PORT]]; a TARGET is a name, *.name, an address or a prefix):',
    )
    .option('--allow <rule>', 'with any, only what a rule allows is reached; repeatable', collect)
    .option('--deny <rule>', 'beats --allow; repeatable', collect)
    .option('--offline', 'allow nothing but --host-port and --publish')
    .option('--rules <file>', 'lines of "allow RULE" and "deny RULE", with # comments', collect)
    .option('--host-port <[udp:]port>', "10.0.2.2 at this port leads to the host's loopback; repeatable", collect)
    .option(
      '--publish <[udp:][address:]hostport:guestport>',
      'a port of the host (on 127.0.0.1) leads to the guest; repeatable',
      collect,
    )
    .option('--dns <address,...>', "name servers to ask (default: the host's /etc/hosts and /etc/resolv.conf)", collect)
    .optionsGroup('Link:')
    .option('--delay <ms>', 'in each direction')
    .option('--loss <percent>', 'of the frames in each direction, like 1%')
    .option('--rate <bits>', 'per second in each direction, like 10M')
    .option('--mtu <bytes>', '(default: 1500)')
    .option('--no-ipv6', 'give the guest IPv4 only')
    .optionsGroup('Watching:')
    .option('--log-flows <file>', 'append a JSON line for each flow and lookup')
    .option('--pcap <file>', 'write every frame to a file')
    .option('--sysctl <name=value>', 'set a tunable; repeatable; beats TAPSTACK_* in the environment', collect)
    .option('--control <path>', 'listen for netstat, capture and sysctl on this Unix socket too')
    .option('--log-level <level>', 'trace, debug, info, warn, error, fatal or silent', 'info');
}

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run a command with a network that you control, without root')
    .usage('[options] -- command [arguments...]')
    .argument('<command...>', 'it keeps your ids, folder, environment and terminal');
  withGatewayOptions(command)
    .addHelpText(
      'after',
      examples(
        'tapstack run --allow registry.example:443 -- npm install',
        'tapstack run --pcap one-program.pcap -- curl https://example.org/',
        'tapstack run --delay 100 --loss 2% --rate 5M -- ./my-client',
      ),
    )
    .addHelpText('after', '\nIt exits as the command does: with 127 if that is not found, and 126 if it cannot be run.')
    .action(async (words: string[], flags: GatewayFlags) => {
      const { runCommand } = await import('../gateway/run.js');
      await runCommand(words, flags, flagNamesOf(command));
    });
}

export function addGateway(program: Command): void {
  const command = program
    .command('gateway')
    .description('give a container or a virtual machine a network that you control, without root')
    .optionsGroup('Guest:')
    .addOption(
      new Option('--netns <pid|path>', 'a network namespace that exists; ends when the process or path does').conflicts(
        'listen',
      ),
    )
    .option('--listen <socket>', "a Unix socket to make, for QEMU's -netdev stream")
    .option('--ready-fd <fd>', 'write 1 to this descriptor, and close it, once the network works');
  withGatewayOptions(command)
    .addHelpText(
      'after',
      examples(
        `tapstack gateway --netns "$(podman inspect --format '{{.State.Pid}}' web)" --publish 8080:80`,
        'tapstack gateway --listen /tmp/vm.sock --allow deb.debian.org',
      ),
    )
    .action(async (flags: GatewayFlags) => {
      const { serveGuest } = await import('../gateway/serve.js');
      await serveGuest(flags, flagNamesOf(command));
    });
}
