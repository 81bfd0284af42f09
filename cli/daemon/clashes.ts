// Whether the stack's address fits in with the host's own networks.
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { formatAddress, formatPrefix, parsePrefix } from '../../stack/net/address-text.js';
import { contains, networkOf, type Prefix } from '../../stack/net/address.js';
import { Failure } from '../failure.js';
import type { Settings } from './settings.js';

interface HostNetwork {
  name: string;
  prefix: Prefix;
}

export function checkForClashes({ name, address, hostAddress }: Settings): void {
  const addresses = hostAddresses();
  // Without an address of ours on it, the link may well be bridged to one of the host's subnets.
  if (hostAddress !== null) {
    const others = [...addresses, ...hostSubnets()].filter((each) => each.name !== name);
    checkSubnet(address, others, '--address');
    checkSubnet(hostAddress, others, '--host-address');
  }
  const owner = addresses.find(({ prefix }) => prefix.address === address.address);
  if (owner !== undefined) {
    throw new Failure(
      `${formatAddress(address.address)} is the host's own address on ${owner.name}: choose another with --address`,
    );
  }
}

function checkSubnet(own: Prefix, others: HostNetwork[], flag: string): void {
  const clash = others.find(({ prefix }) => contains(prefix, own.address) || contains(own, prefix.address));
  if (clash === undefined) return;
  const subnet = formatPrefix({ ...own, address: networkOf(own) });
  throw new Failure(
    `the subnet ${subnet} clashes with ${formatPrefix(clash.prefix)} on ${clash.name}: choose another with ${flag}`,
  );
}

function hostAddresses(): HostNetwork[] {
  return Object.entries(networkInterfaces()).flatMap(([name, entries = []]) =>
    entries.flatMap(({ family, cidr }) =>
      family === 'IPv4' && cidr ? [{ name, prefix: parsePrefix(cidr, name) }] : [],
    ),
  );
}

/** Routes without a gateway. Node leaves out interfaces with no carrier, such as an unused docker0; these do not. */
function hostSubnets(): HostNetwork[] {
  const [, ...lines] = readFileSync('/proc/net/route', 'latin1').trim().split('\n');
  return lines.flatMap((line) => {
    const [name = '', destination = '', gateway = '', , , , , mask = ''] = line.split('\t');
    const length = Math.clz32(~readHex(mask));
    // A VPN takes over the default route with two routes of length 1.
    return readHex(gateway) === 0 && length > 1 ? [{ name, prefix: { address: readHex(destination), length } }] : [];
  });
}

function readHex(text: string): number {
  return Buffer.from(text, 'hex').readInt32LE();
}
