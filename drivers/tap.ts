import type { Mbuf } from '../mbuf/internal.js';
import { checkInteger, checkOptionNames, codedError } from '../stack/core/errors.js';
import { IP_MIN_MTU, IPV6_MIN_MTU } from '../stack/ip/protocols.js';
import { isIpv6, type Prefix } from '../stack/net/address.js';
import { parseHostPrefix } from '../stack/net/address-text.js';
import type { Driver, DriverPort } from '../stack/net/driver.js';
import { BatchWriter } from './linux/batch-writer.js';
import { checkOffload, FrameDevice, type Link } from './linux/frame-device.js';
import { untilUsable } from './linux/host-addresses.js';
import { checkInterfaceName, HostInterface } from './linux/host-interface.js';
import type { HostLink } from './linux/host-link.js';
import { type Libc, loadLibc } from './linux/libc.js';
import { openTap, setOffloads } from './linux/tun.js';

export interface TapOptions {
  /** Created unless it exists; `tap0` by default. One that was created is removed on close. */
  name?: string;
  /** One address or several for the host's end, such as `10.77.0.1/24` and `fd77::1/64`. */
  hostAddress?: string | readonly string[];
  /** By default the device's own, which for a new one is 1500. */
  mtu?: number;
  /** Checksum and segmentation offload, both ways; on by default. */
  offload?: boolean;
}

/** tun.c counts the Ethernet header within its limit of 65,535 bytes. */
export const LARGEST_MTU = 65_521;

/** Node has no name for it. */
const EBADFD = 77;

export class TapDevice extends FrameDevice {
  private carriesIpv6 = true;

  constructor(
    libc: Libc,
    fd: number,
    port: DriverPort,
    link: Link,
    private readonly hostIpv6: Prefix[],
  ) {
    super(libc, fd, port, link);
  }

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

  protected override writeMany(first: Mbuf): number {
    return super.writeMany(first) || (BatchWriter.of(this.libc)?.write(this.fd, first) ?? 0);
  }

  protected override onLinkChange(host: HostLink | null): void {
    if (host !== null) this.restoreIpv6(host);
    super.onLinkChange(host);
  }

  /** Linux forgets an interface's IPv6 addresses when it goes down, or its MTU becomes too small for them. */
  private restoreIpv6({ name, up, mtu }: HostLink): void {
    const carried = this.carriesIpv6;
    this.carriesIpv6 = up && mtu >= IPV6_MIN_MTU;
    try {
      if (this.carriesIpv6 && !carried) new HostInterface(this.libc, name).setAddresses(this.hostIpv6);
    } catch {
      // Without privilege, that is for whoever took the link down.
    }
  }
}

/** The driver of a Linux TAP device. */
export function tap(options: TapOptions = {}): Driver {
  checkOptionNames(options, ['name', 'hostAddress', 'mtu', 'offload']);
  const wantedName = checkInterfaceName(options.name ?? 'tap0');
  const hostPrefixes = [options.hostAddress === undefined ? [] : options.hostAddress]
    .flat()
    .map((text) => parseHostPrefix(text, 'hostAddress'));
  const hostIpv6 = hostPrefixes.filter(({ address }) => isIpv6(address));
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
        if (hostIpv6.length > 0) checkRoomForIpv6(host);
        host.setAddresses(hostPrefixes);
        host.bringUp();
        await untilUsable(libc, hostIpv6);
        const { link } = host;
        if (link.mac === port.mac) {
          throw codedError(
            'EADDRINUSE',
            `${link.mac} is the MAC address of the host's end of ${name}: the stack needs another`,
          );
        }
        return new TapDevice(libc, fd, port, { name, mtu: link.mtu, offload, host: link }, hostIpv6);
      } catch (error) {
        setOffloads(libc, fd, false);
        libc.close(fd);
        throw error;
      }
    },
  };
}

function checkRoomForIpv6({ name, mtu }: HostInterface): void {
  if (mtu < IPV6_MIN_MTU) throw codedError('EINVAL', `${name} has an MTU of ${mtu}, and IPv6 needs ${IPV6_MIN_MTU}`);
}
