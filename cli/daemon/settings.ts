// From the flags of `tapstack up` to settings that are checked and complete. Nothing here touches the system.
import { checkInterfaceName } from '../../drivers/linux/host-interface.js';
import { LARGEST_MTU } from '../../drivers/tap.js';
import { IP_MIN_MTU } from '../../stack/ip/protocols.js';
import { formatAddress, formatPrefix, parseAddress, parseHostPrefix } from '../../stack/net/address-text.js';
import { contains, networkOf, type Prefix } from '../../stack/net/address.js';
import { Mac } from '../../stack/net/mac.js';
import { checkSocketPath } from '../control/places.js';
import { checkTyped, usageFailure } from '../failure.js';
import { type Forward, parseForward, parseInteger, parsePort } from '../values.js';

export interface UpFlags {
  tap: string;
  interface?: string;
  address: string;
  hostAddress?: string;
  gateway?: string;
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

export interface Settings extends Pick<UpFlags, 'offload' | 'serve' | 'pcap' | 'user' | 'control' | 'logLevel'> {
  driver: 'tap' | 'packet';
  name: string;
  address: Prefix;
  hostAddress: Prefix | null;
  gateway: string | undefined;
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
  const address = checkTyped(() => parseHostPrefix(flags.address, '--address'));
  const hostAddress = flags.interface === undefined ? readHostAddress(flags.hostAddress, address) : null;
  return {
    ...{ offload, serve, pcap, user, address, hostAddress },
    control: control === undefined ? undefined : checkSocketPath(control),
    driver: flags.interface === undefined ? 'tap' : 'packet',
    name: checkTyped(() => checkInterfaceName((flags.interface ?? flags.tap).trim()), 'the '),
    gateway: readGateway(flags.gateway, address, hostAddress),
    mac: mac === undefined ? undefined : checkTyped(() => Mac.parse(mac, '--mac')).toString(),
    mtu: mtu === undefined ? undefined : parseInteger(mtu, '--mtu', IP_MIN_MTU, LARGEST_MTU),
    httpPort: flags.http ? parsePort(flags.httpPort, '--http-port') : null,
    testServices: flags.testServices ?? false,
    forwards: (flags.forward ?? []).map(parseForward),
    assignments: flags.sysctl ?? [],
    logLevel: readLogLevel(flags.logLevel),
  };
}

function isNone(text: string): boolean {
  return text.trim().toLowerCase() === 'none';
}

function readHostAddress(text: string | undefined, own: Prefix): Prefix | null {
  if (text === undefined) return firstFreeAddress(own);
  if (isNone(text)) return null;
  const host = checkTyped(() => parseHostPrefix(text, '--host-address'));
  checkNeighbour(host.address, own, '--host-address');
  return host;
}

function firstFreeAddress(own: Prefix): Prefix {
  if (own.length === 32) {
    throw usageFailure(
      `${formatPrefix(own)} leaves no address for the host: use a shorter prefix, or --host-address none`,
    );
  }
  // RFC 3021: both addresses of a /31 are hosts'.
  const first = Number(networkOf(own)) + (own.length === 31 ? 0 : 1);
  return { address: first === own.address ? first + 1 : first, length: own.length };
}

function readGateway(text: string | undefined, own: Prefix, host: Prefix | null): string | undefined {
  if (text === undefined) return host === null ? undefined : formatAddress(host.address);
  if (isNone(text)) return undefined;
  const gateway = checkTyped(() => parseAddress(text, '--gateway'));
  checkNeighbour(gateway, own, '--gateway');
  checkTyped(() => parseHostPrefix(formatPrefix({ ...own, address: gateway }), '--gateway'));
  return formatAddress(gateway);
}

function checkNeighbour(address: Prefix['address'], own: Prefix, flag: string): void {
  if (contains(own, address) && address !== own.address) return;
  throw usageFailure(
    `${flag} must be another address in the subnet of ${formatPrefix(own)}, not ${formatAddress(address)}`,
  );
}

function readLogLevel(text: string): string {
  const level = text.trim().toLowerCase();
  if (LOG_LEVELS.includes(level)) return level;
  throw usageFailure(`--log-level must be one of ${LOG_LEVELS.join(', ')}, not '${text}'`);
}
