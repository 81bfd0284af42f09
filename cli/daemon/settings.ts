// From the flags of `tapstack up` to settings that are checked and complete. Nothing here touches the system.
import { checkInterfaceName } from '../../drivers/linux/host-interface.js';
import { LARGEST_MTU } from '../../drivers/tap.js';
import { IP_MIN_MTU, IPV6_MIN_MTU } from '../../stack/ip/protocols.js';
import { Mac } from '../../stack/net/mac.js';
import { checkSocketPath } from '../control/places.js';
import { checkTyped, usageFailure } from '../failure.js';
import { type Forward, parseForward, parseInteger, parsePort } from '../values.js';
import { type Addresses, type AddressFlags, readAddresses } from './addresses.js';

export interface UpFlags extends AddressFlags {
  tap: string;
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
  mac: string | undefined;
  mtu: number | undefined;
  httpPort: number | null;
  testServices: boolean;
  forwards: Forward[];
  assignments: string[];
}

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

export function readSettings(flags: UpFlags): Settings {
  const { offload, serve, pcap, user, control, mac, mtu } = flags;
  const addresses = readAddresses(flags);
  return {
    ...{ offload, serve, pcap, user, ...addresses },
    control: control === undefined ? undefined : checkSocketPath(control),
    driver: flags.interface === undefined ? 'tap' : 'packet',
    name: checkTyped(() => checkInterfaceName((flags.interface ?? flags.tap).trim()), 'the '),
    mac: mac === undefined ? undefined : checkTyped(() => Mac.parse(mac, '--mac')).toString(),
    mtu: mtu === undefined ? undefined : readMtu(mtu, addresses.ipv6),
    httpPort: flags.http ? parsePort(flags.httpPort, '--http-port') : null,
    testServices: flags.testServices ?? false,
    forwards: (flags.forward ?? []).map(parseForward),
    assignments: flags.sysctl ?? [],
    logLevel: readLogLevel(flags.logLevel),
  };
}

function readMtu(text: string, ipv6: boolean): number {
  if (ipv6) return parseInteger(text, 'with IPv6, --mtu', IPV6_MIN_MTU, LARGEST_MTU);
  return parseInteger(text, '--mtu', IP_MIN_MTU, LARGEST_MTU);
}

function readLogLevel(text: string): string {
  const level = text.trim().toLowerCase();
  if (LOG_LEVELS.includes(level)) return level;
  throw usageFailure(`--log-level must be one of ${LOG_LEVELS.join(', ')}, not '${text}'`);
}
