// /dev/net/tun: linux/if_tun.h.
import { randomBytes } from 'node:crypto';
import { codedError } from '../../stack/core/errors.js';
import { ARPHRD_ETHER, IFREQ_VALUE, interfaceRequest, nameIn } from './host-interface.js';
import { lastError, type Libc, O_CLOEXEC, O_NONBLOCK } from './libc.js';
import { VIRTIO_HEADER_BYTES } from './virtio-net.js';

const TUN_PATH = '/dev/net/tun';
const O_RDWR = 2;

const SIOCSIFHWADDR = 0x8924;
const TUNSETIFF = 0x400454ca;
const TUNSETOFFLOAD = 0x400454d0;
const TUNSETTXFILTER = 0x400454d1;
const TUNGETIFF = 0x800454d2;
const TUNSETVNETHDRSZ = 0x400454d8;

const IFF_TAP = 0x0002;
const IFF_PERSIST = 0x0800;
const IFF_NO_PI = 0x1000;
const IFF_VNET_HDR = 0x4000;

const TUN_F_CSUM = 0x01;
const TUN_F_TSO4 = 0x02;
const TUN_F_TSO6 = 0x04;
const TUN_F_TSO_ECN = 0x08;

/** Creates a TAP, or attaches to a persistent one. The kernel fills in a `%d` in the name. */
export function openTap(libc: Libc, name: string): { fd: number; name: string } {
  const fd = libc.tie(libc.open(TUN_PATH, O_RDWR | O_NONBLOCK | O_CLOEXEC));
  if (fd < 0) throw explainOpen(lastError(libc));
  const request = interfaceRequest(name);
  request.writeUInt16LE(IFF_TAP | IFF_NO_PI | IFF_VNET_HDR, IFREQ_VALUE);
  if (libc.ioctl(fd, TUNSETIFF, request) < 0 || !forgetLastUser(libc, fd)) {
    const code = lastError(libc);
    libc.close(fd);
    throw explainAttach(code, name);
  }
  if (isNew(libc, fd)) chooseMac(libc, fd);
  return { fd, name: nameIn(request) };
}

function isNew(libc: Libc, fd: number): boolean {
  const request = interfaceRequest('');
  return libc.ioctl(fd, TUNGETIFF, request) >= 0 && !(request.readUInt16LE(IFREQ_VALUE) & IFF_PERSIST);
}

/**
 * udev replaces the kernel's random address a moment after the TAP appears, but leaves one that has been set. A bridge
 * takes the lowest address of its ports, so a high one keeps the bridge's from changing.
 */
function chooseMac(libc: Libc, fd: number): void {
  const request = interfaceRequest('');
  request.writeUInt16LE(ARPHRD_ETHER, IFREQ_VALUE);
  request.set([0xfe, ...randomBytes(5)], IFREQ_VALUE + 2);
  libc.ioctl(fd, SIOCSIFHWADDR, request);
}

/** A persistent TAP keeps the header size and the MAC address filter that it was last given. */
function forgetLastUser(libc: Libc, fd: number): boolean {
  const headerSize = Buffer.from([VIRTIO_HEADER_BYTES, 0, 0, 0]);
  const emptyFilter = Buffer.alloc(4);
  return libc.ioctl(fd, TUNSETVNETHDRSZ, headerSize) >= 0 && libc.ioctl(fd, TUNSETTXFILTER, emptyFilter) >= 0;
}

/** Says what the host may leave undone in the frames that it sends us. False if the device refuses. */
export function setOffloads(libc: Libc, fd: number, enabled: boolean): boolean {
  return (
    libc.ioctlWithValue(fd, TUNSETOFFLOAD, enabled ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN : 0) >= 0
  );
}

function explainOpen(code: string): Error {
  if (code === 'EACCES' || code === 'EPERM') {
    return codedError(
      code,
      `no permission to open ${TUN_PATH}: run as root with CAP_NET_ADMIN; in Docker, add --device ${TUN_PATH}`,
    );
  }
  if (['ENOENT', 'ENODEV', 'ENXIO'].includes(code)) {
    return codedError(code, `there is no ${TUN_PATH}: run "modprobe tun"; in Docker, add --device ${TUN_PATH}`);
  }
  return codedError(code, `cannot open ${TUN_PATH} (${code})`);
}

function explainAttach(code: string, name: string): Error {
  const explanations: Partial<Record<string, string>> = {
    EPERM: `opening ${name} needs CAP_NET_ADMIN: run as root, or use a TAP that you own; in Docker, add --cap-add NET_ADMIN`,
    EBUSY: `${name} is busy: stop the program that has it open, or choose another name`,
    EINVAL: `${name} exists and is not a single-queue TAP: choose another name`,
  };
  return codedError(code, explanations[code] ?? `cannot open ${name} (${code})`);
}
