// One of the kernel's interfaces, read and configured by its name: netdevice(7).
import { codedError, invalidValue } from '../../stack/core/errors.js';
import { isIpv6, type Prefix } from '../../stack/net/address.js';
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';
import { addAddress, includesPrefix, readAddresses, removeAddress } from './host-addresses.js';
import { type HostLink, readLink } from './host-link.js';
import { lastError, type Libc, O_CLOEXEC } from './libc.js';

const SIOCGIFFLAGS = 0x8913;
const SIOCSIFFLAGS = 0x8914;
const SIOCGIFMTU = 0x8921;
const SIOCSIFMTU = 0x8922;
const SIOCGIFHWADDR = 0x8927;
const SIOCGIFINDEX = 0x8933;

const AF_INET = 2;
const SOCK_DGRAM = 2;
const IFF_UP = 1;
export const ARPHRD_ETHER = 1;

/** A struct ifreq is a name, and then a union. */
const IFNAMSIZ = 16;
const IFREQ_BYTES = 40;
export const IFREQ_VALUE = IFNAMSIZ;

const ADVICE: Partial<Record<string, string>> = {
  EPERM: ': that needs CAP_NET_ADMIN, so have root set it first, or run as root',
  EACCES: ': the host has IPv6 turned off, so set net.ipv6.conf.default.disable_ipv6=0 (in Docker, with --sysctl)',
};

export function checkInterfaceName(name: unknown): string {
  if (typeof name === 'string' && /^[!-~]{1,15}$/.test(name) && !/[/:]|^\.\.?$/.test(name)) return name;
  throw invalidValue('name', 'an interface name of 1 to 15 characters, without spaces, "/" or ":"', name);
}

export function interfaceRequest(name: string): Buffer {
  const request = Buffer.alloc(IFREQ_BYTES);
  request.write(name, 0, IFNAMSIZ - 1);
  return request;
}

export function nameIn(request: Buffer): string {
  return request.toString('utf8', 0, request.indexOf(0));
}

/** Each setter leaves alone what is right already, so a device that root has set up needs no privilege. */
export class HostInterface {
  constructor(
    private readonly libc: Libc,
    readonly name: string,
  ) {}

  /** Null if there is no such interface. */
  get index(): number | null {
    return this.query(SIOCGIFINDEX)?.readInt32LE(IFREQ_VALUE) ?? null;
  }

  get link(): HostLink {
    const { index } = this;
    const link = index === null ? null : readLink(this.libc, index);
    if (link === null) throw codedError('ENODEV', `${this.name} was deleted`);
    return link;
  }

  get isEthernet(): boolean {
    return this.query(SIOCGIFHWADDR)?.readUInt16LE(IFREQ_VALUE) === ARPHRD_ETHER;
  }

  get isUp(): boolean {
    return (this.flags & IFF_UP) !== 0;
  }

  get mtu(): number {
    return this.query(SIOCGIFMTU)?.readInt32LE(IFREQ_VALUE) ?? 0;
  }

  setMtu(mtu: number): void {
    if (this.mtu !== mtu) this.change(SIOCSIFMTU, `mtu ${mtu}`, (request) => request.writeInt32LE(mtu, IFREQ_VALUE));
  }

  /** A new IPv4 address takes the place of the interface's first one. All others stay. */
  setAddresses(prefixes: readonly Prefix[]): void {
    const { libc } = this;
    const index = this.index ?? -1;
    const isInTheWay = (old: Prefix, wanted: Prefix): boolean =>
      isIpv6(wanted.address) ? formatAddress(old.address) === formatAddress(wanted.address) : !isIpv6(old.address);
    for (const prefix of prefixes) {
      try {
        const present = readAddresses(libc, index);
        if (includesPrefix(present, prefix)) continue;
        const old = present.find((each) => isInTheWay(each, prefix));
        if (old !== undefined && !includesPrefix(prefixes, old)) removeAddress(libc, index, old);
        addAddress(libc, index, prefix);
      } catch (error) {
        throw this.refusal((error as { code: string }).code, `address ${formatPrefix(prefix)}`);
      }
    }
  }

  bringUp(): void {
    if (this.isUp) return;
    this.change(SIOCSIFFLAGS, 'state up', (request) => request.writeUInt16LE(this.flags | IFF_UP, IFREQ_VALUE));
  }

  private get flags(): number {
    return this.query(SIOCGIFFLAGS)?.readUInt16LE(IFREQ_VALUE) ?? 0;
  }

  /** The request as the kernel filled it in; null if it has no answer. */
  private query(command: number): Buffer | null {
    const request = interfaceRequest(this.name);
    return ioctl(this.libc, command, request) === null ? request : null;
  }

  private change(command: number, what: string, fill: (request: Buffer) => void): void {
    const request = interfaceRequest(this.name);
    fill(request);
    const code = ioctl(this.libc, command, request);
    if (code !== null) throw this.refusal(code, what);
  }

  private refusal(code: string, what: string): Error {
    return codedError(code, `cannot give ${this.name} the ${what}${ADVICE[code] ?? ` (${code})`}`);
  }
}

/** The name of the error, or null. */
function ioctl(libc: Libc, command: number, request: Buffer): string | null {
  const socket = libc.socket(AF_INET, SOCK_DGRAM | O_CLOEXEC, 0);
  const code = socket < 0 || libc.ioctl(socket, command, request) < 0 ? lastError(libc) : null;
  if (socket >= 0) libc.close(socket);
  return code;
}
