// The host's sockets through Linux's own calls: no object for each chunk, and batches of datagrams.
import type { Address } from '../../../stack/net/address.js';
import type { DatagramUser, Host, HostDatagrams, HostStream, Wakeup } from '../../host/host.js';
import type { SocketCalls } from './calls.js';
import { DatagramIo } from './datagram-io.js';
import { Epoll } from './epoll.js';
import { LinuxDatagrams } from './linux-datagrams.js';
import { LinuxStream } from './linux-stream.js';
import { OwnAddresses } from './own-addresses.js';
import { StreamIo } from './stream-io.js';

const RLIMIT_NOFILE = 7;
/** Descriptors for all that is not a flow. */
const RESERVE = 96;

export class LinuxHost implements Host {
  readonly mostSockets: number;
  readonly localityOf: Host['localityOf'];
  readonly poll: Host['poll'];
  readonly epoll: Epoll;
  readonly streamIo: StreamIo;
  private readonly addresses: OwnAddresses;
  private madeDatagramIo: DatagramIo | null = null;

  constructor(readonly calls: SocketCalls) {
    const limits = Buffer.alloc(16);
    calls.getrlimit(RLIMIT_NOFILE, limits);
    this.mostSockets = Math.max(1, Number(limits.readBigUInt64LE()) - RESERVE);
    this.addresses = new OwnAddresses(calls);
    this.epoll = new Epoll(calls);
    this.streamIo = new StreamIo(calls);
    this.localityOf = this.addresses.localityOf;
    this.poll = this.epoll.poll;
  }

  get datagramIo(): DatagramIo {
    return (this.madeDatagramIo ??= new DatagramIo(this.calls));
  }

  connect(address: Address, port: number, wakeup: Wakeup): HostStream {
    return new LinuxStream(this, address, port, wakeup);
  }

  openDatagrams(protocol: 'udp' | 'icmp', address: Address, port: number, user: DatagramUser): HostDatagrams | string {
    return LinuxDatagrams.open(this, protocol === 'icmp', address, port, user);
  }

  close(): void {
    this.epoll.close();
    this.addresses.close();
    this.streamIo.close();
  }
}
