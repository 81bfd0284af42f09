import { type Command, Option } from 'commander';
import type { UpFlags } from '../daemon/settings.js';
import { collect, examples, flagNamesOf } from './common.js';

export function addUp(program: Command): void {
  program
    .command('up')
    .description('run the stack, until SIGINT or SIGTERM')
    .optionsGroup('Link:')
    .option('--tap <name>', 'create this TAP, or attach to it if it exists', 'tap0')
    .addOption(
      new Option('--interface <name>', 'share an existing Ethernet interface instead').conflicts([
        'tap',
        'hostAddress',
      ]),
    )
    .option('--address <cidr|dhcp|slaac,...>', "the stack's addresses, of either family", '10.77.0.2/24')
    .option('--ipv6', 'turn IPv6 on; on a TAP, the stack is fd77::2/64 unless --address has one')
    .option(
      '--host-address <cidr,...|none>',
      "for the host's end of the TAP (default: the subnet's first free address)",
    )
    .option(
      '--gateway <address,...|none>',
      "default route of each family (default: the host's address, or the network's choice)",
    )
    .option(
      '--dns <address,...>',
      "name servers (default: those that DHCP or a router gives; else the host's resolver)",
    )
    .option('--mac <address>', "the stack's MAC address (default: random)")
    .option('--mtu <bytes>', "(default: the device's own; 1500 for a new TAP)")
    .option('--no-offload', 'do checksums and segmentation in software')
    .optionsGroup('Services:')
    .option('--http-port <port>', 'port of the status page, /health and /metrics', '80')
    .addOption(new Option('--no-http', 'serve no HTTP').conflicts(['httpPort', 'serve']))
    .option('--serve <dir>', 'serve a folder under /files/, read-only')
    .option('--test-services', 'echo (TCP and UDP 7), discard (TCP 9), chargen (TCP 19) and POST /sha256')
    .option(
      '--forward <[udp:]port:host:port>',
      'relay a port of the stack to a socket on the host; repeatable',
      collect,
    )
    .optionsGroup('Daemon:')
    .option('--sysctl <name=value>', 'set a tunable; repeatable; beats TAPSTACK_* in the environment', collect)
    .option('--pcap <file>', 'write every frame to a file; - is the standard output')
    .option('--user <name>', 'give up root for this user once the device is open')
    .option('--control <path>', 'listen for the other commands on this Unix socket too')
    .option('--log-level <level>', 'trace, debug, info, warn, error, fatal or silent', 'info')
    .addHelpText(
      'after',
      examples(
        'sudo tapstack up',
        'sudo tapstack up --ipv6',
        'sudo tapstack up --tap tap1 --address 10.78.0.2/24 --serve ./public --user nobody',
        'sudo tapstack up --forward 5201:127.0.0.1:5201 --sysctl net.inet.tcp.cc.algorithm=newreno',
        'sudo tapstack up --interface eth0 --address 192.168.1.50/24 --gateway 192.168.1.1',
        'sudo tapstack up --interface eth0 --address dhcp,slaac',
      ),
    )
    .action(async (flags: UpFlags, command: Command) => {
      // The other commands start faster without the stack.
      const { runDaemon } = await import('../daemon/run.js');
      await runDaemon(flags, flagNamesOf(command));
    });
}
