// From the flags of `tapstack up` to settings that are checked and complete. Nothing here touches the system.
import { checkInterfaceName } from '../../drivers/linux/host-interface.js';
import { LARGEST_MTU } from '../../drivers/tap.js';
import { formatServer, parseTypedServer } from '../../stack/dns/servers.js';
import { IP_MIN_MTU, IPV6_MIN_MTU } from '../../stack/ip/protocols.js';
import { isIpv6, isLoopback } from '../../stack/net/address.js';
import { Mac } from '../../stack/net/mac.js';
import { checkSocketPath } from '../control/places.js';
import { checkTyped, usageFailure } from '../failure.js';
import { type Forward, parseForward, parseInteger, parsePort, readLogLevel } from '../values.js';
import { type Addresses, type AddressFlags, onDevice, readAddresses } from './addresses.js';

export interface UpFlags extends AddressFlags {
  dns?: string;
  mac?: string;
  mtu?: string;
  offload: boolean;
  http: boolean;
  httpPort: string;
  serve?: string;
  testServices?: boolean;
  forward?: string[];
  sysctl?: string[];
  pcap?: string;
  user?: string;
  control?: string;
  logLevel: string;
}

export interface Settings
  extends Addresses, Pick<UpFlags, 'offload' | 'serve' | 'pcap' | 'user' | 'control' | 'logLevel'> {
  driver: 'tap' | 'packet';
  name: string;
  dns: string[] | undefined;
  mac: string | undefined;
  mtu: number | undefined;
  httpPort: number | null;
  testServices: boolean;
  forwards: Forward[];
  assignments: string[];
}

export function readSettings(flags: UpFlags): Settings {
  const { offload, serve, pcap, user, control, mac, mtu } = flags;
  const addresses = readAddresses(flags);
  const name = checkTyped(() => checkInterfaceName((flags.interface ?? flags.tap).trim()), 'the ');
  return {
    ...{ name, offload, serve, pcap, user, ...addresses },
    control: control === undefined ? undefined : checkSocketPath(control),
    driver: flags.interface === undefined ? 'tap' : 'packet',
    dns: flags.dns === undefined ? undefined : readNameServers(flags.dns, addresses, name),
    mac: mac === undefined ? undefined : checkTyped(() => Mac.parse(mac, '--mac')).toString(),
    mtu: mtu === undefined ? undefined : readMtu(mtu, addresses.ipv6),
    httpPort: flags.http ? parsePort(flags.httpPort, '--http-port') : null,
    testServices: flags.testServices ?? false,
    forwards: (flags.forward ?? []).map(parseForward),
    assignments: flags.sysctl ?? [],
    logLevel: readLogLevel(flags.logLevel),
  };
}

function readNameServers(text: string, { ipv6 }: Addresses, device: string): string[] {
  return text.split(',').map((item) => {
    const server = checkTyped(() => parseTypedServer(item, '--dns'));
    onDevice(server.address, '--dns', device);
    if (isLoopback(server.address)) {
      throw usageFailure(
        `--dns is asked over the stack, where ${item.trim()} is not the host: give an address on the link`,
      );
    }
    if (isIpv6(server.address) && !ipv6) throw usageFailure(`--dns ${item.trim()} needs IPv6: add --ipv6`);
    return formatServer(server);
  });
}

function readMtu(text: string, ipv6: boolean): number {
  if (ipv6) return parseInteger(text, 'with IPv6, --mtu', IPV6_MIN_MTU, LARGEST_MTU);
  return parseInteger(text, '--mtu', IP_MIN_MTU, LARGEST_MTU);
}
