import { constants } from 'node:os';
import type { Mbuf } from '../mbuf/internal.js';
import { checkInteger, checkOptionNames, codedError } from '../stack/core/errors.js';
import { IP_MAX_PACKET, IP_MIN_MTU } from '../stack/ip/protocols.js';
import type { Driver, DriverPort } from '../stack/net/driver.js';
import { ETHERNET_HEADER_BYTES } from '../stack/net/ethernet.js';
import { Mac } from '../stack/net/mac.js';
import { inputBurst } from './linux/bursts.js';
import { checkOffload, FrameDevice, type Link } from './linux/frame-device.js';
import { checkInterfaceName, HostInterface } from './linux/host-interface.js';
import type { HostLink } from './linux/host-link.js';
import { type Libc, loadLibc } from './linux/libc.js';
import { PacketMessage } from './linux/packet-message.js';
import { bindPacketSocket, isBoundTo, openPacketSocket, setMembership } from './linux/packet-socket.js';
import { udpSegmentSize, VIRTIO_HEADER_BYTES } from './linux/virtio-net.js';

export interface PacketOptions {
  /** An Ethernet interface of the host, such as `eth0`. It is brought up if it is down. */
  name: string;
  /** By default the interface's, and never more. */
  mtu?: number;
  /** Checksum and segmentation offload for what the stack sends; on by default. */
  offload?: boolean;
}

class PacketDevice extends FrameDevice {
  private readonly message: PacketMessage;
  private readonly index: number;
  private groups = new Set<string>();

  constructor(
    libc: Libc,
    fd: number,
    port: DriverPort,
    link: Required<Link>,
    private readonly largestMtu: number,
  ) {
    super(libc, fd, port, link);
    this.index = link.host.index;
    this.reader.allowOversize();
    this.message = new PacketMessage(libc, this.reader.vectors);
  }

  /** A group that the kernel refuses is tried again at the next change. */
  setGroups(macs: string[]): void {
    const { libc, fd, index, groups } = this;
    if (this.closed) return;
    this.groups = new Set(macs.filter((mac) => groups.delete(mac) || setMembership(libc, fd, index, mac, true)));
    for (const left of groups) setMembership(libc, fd, index, left, false);
  }

  /** The link went down. A read takes the error off the socket, which works again once the link is up. */
  onError(): void {
    this.onWritable();
    this.onReadable();
  }

  protected onReadError(errno: number): void {
    if (errno !== constants.errno.ENETDOWN) this.port.inputError();
  }

  protected override onLinkChange(host: HostLink | null): void {
    if (host === null || !isBoundTo(this.libc, this.fd, this.index)) this.onDeleted();
    else this.port.linkChanged?.({ up: host.up, mtu: Math.min(host.mtu, this.largestMtu) });
  }

  protected override read(): number {
    return this.message.receive(this.fd);
  }

  protected override deliver(frame: Mbuf): void {
    this.message.copyVlanTag(frame);
    const { len, tso_segsz } = frame.m_pkthdr;
    const datagramBytes = udpSegmentSize(frame.m_region.view, frame.m_data - VIRTIO_HEADER_BYTES);
    if (datagramBytes > 0) inputBurst(this.port, frame, datagramBytes);
    else if (tso_segsz > 0 && len > ETHERNET_HEADER_BYTES + IP_MAX_PACKET) inputBurst(this.port, frame, tso_segsz);
    else this.port.input(frame);
  }
}

/** The driver of an existing Ethernet interface, which the stack shares with the host under a MAC address of its own. */
export function packet(options: PacketOptions): Driver {
  checkOptionNames(options, ['name', 'mtu', 'offload']);
  const name = checkInterfaceName(options.name);
  const wantedMtu = options.mtu === undefined ? null : checkInteger(options.mtu, 'mtu', IP_MIN_MTU, IP_MAX_PACKET);
  const offload = checkOffload(options.offload);

  return {
    async open(port) {
      const libc = await loadLibc();
      const host = new HostInterface(libc, name);
      const index = findEthernet(host);
      const mtu = wantedMtu ?? Math.min(host.mtu, IP_MAX_PACKET);
      if (mtu > host.mtu) {
        throw codedError('EINVAL', `${name} has an MTU of ${host.mtu}: raise that first, or choose no more than it`);
      }
      const fd = openPacketSocket(libc, name);
      try {
        // Binding to a link that is down would leave an error on the socket, for the first write to meet.
        host.bringUp();
        bindPacketSocket(libc, fd, index, Mac.parse(port.mac, 'mac'));
        return new PacketDevice(libc, fd, port, { name, mtu, offload, host: host.link }, wantedMtu ?? IP_MAX_PACKET);
      } catch (error) {
        libc.close(fd);
        throw error;
      }
    },
  };
}

function findEthernet({ name, index, isEthernet }: HostInterface): number {
  if (index === null) throw codedError('ENODEV', `there is no interface named ${name}: "ip link" lists them`);
  if (!isEthernet) throw codedError('EINVAL', `${name} is not an Ethernet interface: choose one that is, or use a TAP`);
  return index;
}
