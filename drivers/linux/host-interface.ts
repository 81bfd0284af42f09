// One of the kernel's interfaces, read and configured by ioctl: netdevice(7).
import { codedError, invalidValue } from '../../stack/core/errors.js';
import { formatPrefix } from '../../stack/net/address-text.js';
import { maskOf, type Prefix } from '../../stack/net/address.js';
import { lastError, type Libc, O_CLOEXEC } from './libc.js';

const SIOCGIFNAME = 0x8910;
const SIOCGIFFLAGS = 0x8913;
const SIOCSIFFLAGS = 0x8914;
const SIOCGIFADDR = 0x8915;
const SIOCSIFADDR = 0x8916;
const SIOCGIFNETMASK = 0x891b;
const SIOCSIFNETMASK = 0x891c;
const SIOCGIFMTU = 0x8921;
const SIOCSIFMTU = 0x8922;
const SIOCGIFHWADDR = 0x8927;
const SIOCGIFINDEX = 0x8933;

const AF_INET = 2;
const SOCK_DGRAM = 2;
const IFF_UP = 1;
const ARPHRD_ETHER = 1;

/** A struct ifreq is a name, and then a union. */
const IFNAMSIZ = 16;
const IFREQ_BYTES = 40;
export const IFREQ_VALUE = IFNAMSIZ;
const IFREQ_ADDRESS = IFREQ_VALUE + 4;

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

  /** Null if there is none, or the kernel cannot be asked. An interface keeps its index when it is renamed. */
  static withIndex(libc: Libc, index: number): HostInterface | null {
    const request = interfaceRequest('');
    request.writeInt32LE(index, IFREQ_VALUE);
    return ioctl(libc, SIOCGIFNAME, request) === null ? new HostInterface(libc, nameIn(request)) : null;
  }

  /** Null if there is no such interface. */
  get index(): number | null {
    return this.query(SIOCGIFINDEX)?.readInt32LE(IFREQ_VALUE) ?? null;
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

  setAddress(prefix: Prefix): void {
    const settings = [
      [SIOCGIFADDR, SIOCSIFADDR, prefix.address],
      [SIOCGIFNETMASK, SIOCSIFNETMASK, maskOf(prefix.length)],
    ] as const;
    // Unless a request names another of the interface's addresses, it is about the first. Only a query can.
    const naming = (request: Buffer): void => putAddress(request, Number(prefix.address));
    if (settings.every(([get, , value]) => this.query(get, naming)?.readInt32BE(IFREQ_ADDRESS) === value)) return;
    for (const [get, set, value] of settings) {
      if (this.query(get)?.readInt32BE(IFREQ_ADDRESS) === value) continue;
      this.change(set, `address ${formatPrefix(prefix)}`, (request) => putAddress(request, Number(value)));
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
  private query(command: number, fill?: (request: Buffer) => void): Buffer | null {
    const request = interfaceRequest(this.name);
    fill?.(request);
    return ioctl(this.libc, command, request) === null ? request : null;
  }

  private change(command: number, what: string, fill: (request: Buffer) => void): void {
    const request = interfaceRequest(this.name);
    fill(request);
    const code = ioctl(this.libc, command, request);
    if (code === null) return;
    const advice =
      code === 'EPERM' ? ': that needs CAP_NET_ADMIN, so have root set it first, or run as root' : ` (${code})`;
    throw codedError(code, `cannot give ${this.name} the ${what}${advice}`);
  }
}

function putAddress(request: Buffer, address: number): void {
  request.writeUInt16LE(AF_INET, IFREQ_VALUE);
  request.writeInt32BE(address, IFREQ_ADDRESS);
}

/** The name of the error, or null. */
function ioctl(libc: Libc, command: number, request: Buffer): string | null {
  const socket = libc.socket(AF_INET, SOCK_DGRAM | O_CLOEXEC, 0);
  const code = socket < 0 || libc.ioctl(socket, command, request) < 0 ? lastError(libc) : null;
  if (socket >= 0) libc.close(socket);
  return code;
}
