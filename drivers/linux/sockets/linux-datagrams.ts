import { IPPROTO_ICMP, IPPROTO_ICMPV6 } from '../../../stack/ip/protocols.js';
import { type Address, isIpv6 } from '../../../stack/net/address.js';
import type { PacketQueue } from '../../../stack/net/packet-queue.js';
import type { DatagramUser, HostDatagrams } from '../../host/host.js';
import { lastError, O_CLOEXEC, O_NONBLOCK } from '../libc.js';
import { connectTo, domainOf, localAddressOf, SOCK_DGRAM, type SocketCalls } from './calls.js';
import { type DatagramIo, SOL_UDP, UDP_SEGMENT } from './datagram-io.js';
import { type Epoll, EPOLLIN, type Subscriber } from './epoll.js';

const NO_SEGMENT_SIZE = new Uint8Array(4);

interface Shared {
  readonly calls: SocketCalls;
  readonly epoll: Epoll;
  readonly datagramIo: DatagramIo;
}

/** A connected UDP socket, or a ping socket (icmp(7)). Its events are level-triggered, so one batch is read for each. */
export class LinuxDatagrams implements HostDatagrams, Subscriber {
  private readable = false;
  private readonly maySegment: boolean;

  private constructor(
    private readonly shared: Shared,
    private readonly fd: number,
    private readonly user: DatagramUser,
  ) {
    // A kernel that does not know the option would send a batch as one datagram.
    this.maySegment = shared.calls.setsockopt(fd, SOL_UDP, UDP_SEGMENT, NO_SEGMENT_SIZE, NO_SEGMENT_SIZE.length) === 0;
  }

  static open(
    shared: Shared,
    isEcho: boolean,
    address: Address,
    port: number,
    user: DatagramUser,
  ): HostDatagrams | string {
    const { calls, epoll } = shared;
    const protocol = isEcho ? (isIpv6(address) ? IPPROTO_ICMPV6 : IPPROTO_ICMP) : 0;
    const fd = calls.tie(calls.socket(domainOf(address), SOCK_DGRAM | O_NONBLOCK | O_CLOEXEC, protocol));
    if (fd < 0) return lastError(calls);
    const socket = new LinuxDatagrams(shared, fd, user);
    if (connectTo(calls, fd, address, port) === 0 && epoll.add(fd, EPOLLIN, socket)) return socket;
    const code = lastError(calls);
    socket.close();
    return code;
  }

  onEvents(): void {
    this.readable = true;
    this.user.schedule();
  }

  localAddress(): Address | null {
    return localAddressOf(this.shared.calls, this.fd);
  }

  send(queue: PacketQueue): void {
    while (queue.length > 0) this.shared.datagramIo.send(this.fd, queue, this.maySegment, this.user);
  }

  receive(queue: PacketQueue): void {
    if (this.readable) this.shared.datagramIo.receive(this.fd, queue, this.user);
    this.readable = false;
  }

  close(): void {
    this.shared.epoll.closeSocket(this.fd);
  }
}
