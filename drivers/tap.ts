import { checkInteger, checkOptionNames, codedError } from '../stack/core/errors.js';
import { IP_MIN_MTU } from '../stack/ip/protocols.js';
import { parseHostPrefix } from '../stack/net/address-text.js';
import type { Driver } from '../stack/net/driver.js';
import { checkOffload, FrameDevice } from './linux/frame-device.js';
import { checkInterfaceName, HostInterface } from './linux/host-interface.js';
import { loadLibc } from './linux/libc.js';
import { openTap, setOffloads } from './linux/tun.js';

export interface TapOptions {
  /** Created unless it exists; `tap0` by default. One that was created is removed on close. */
  name?: string;
  /** An address for the host's end, such as `10.77.0.1/24`. */
  hostAddress?: string;
  /** By default the device's own, which for a new one is 1500. */
  mtu?: number;
  /** Checksum and segmentation offload, both ways; on by default. */
  offload?: boolean;
}

/** tun.c counts the Ethernet header within its limit of 65,535 bytes. */
export const LARGEST_MTU = 65_521;

/** Node has no name for it. */
const EBADFD = 77;

class TapDevice extends FrameDevice {
  /** tun.c reports an error to poll only once the device is unregistered. */
  onError(): void {
    this.onDeleted();
  }

  override close(): void {
    if (this.closed) return;
    // The next user of a persistent TAP may not know of offloads.
    setOffloads(this.libc, this.fd, false);
    super.close();
  }

  /** Any other error costs one frame, such as EINVAL for one that a virtio-net header cannot describe. */
  protected onReadError(errno: number): void {
    if (errno === EBADFD) this.onDeleted();
    else this.port.inputError();
  }
}

/** The driver of a Linux TAP device. */
export function tap(options: TapOptions = {}): Driver {
  checkOptionNames(options, ['name', 'hostAddress', 'mtu', 'offload']);
  const wantedName = checkInterfaceName(options.name ?? 'tap0');
  const hostPrefix = options.hostAddress === undefined ? null : parseHostPrefix(options.hostAddress, 'hostAddress');
  const mtu = options.mtu === undefined ? null : checkInteger(options.mtu, 'mtu', IP_MIN_MTU, LARGEST_MTU);
  const offload = checkOffload(options.offload);

  return {
    async open(port) {
      const libc = await loadLibc();
      const { fd, name } = openTap(libc, wantedName);
      try {
        // Also when off: a persistent TAP keeps the offloads of its last user.
        if (!setOffloads(libc, fd, offload)) throw codedError('EINVAL', `${name} refuses offloads: turn them off`);
        const host = new HostInterface(libc, name);
        if (mtu !== null) host.setMtu(mtu);
        if (hostPrefix !== null) host.setAddress(hostPrefix);
        host.bringUp();
        return new TapDevice(libc, fd, port, { name, mtu: host.mtu, offload });
      } catch (error) {
        setOffloads(libc, fd, false);
        libc.close(fd);
        throw error;
      }
    },
  };
}
