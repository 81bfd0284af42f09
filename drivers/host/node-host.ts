// The host's sockets through Node alone, which works on every system. Node has no ping sockets.
import { createSocket, type Socket } from 'node:dgram';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { m_copydata, m_devget, m_freem, type Mbuf } from '../../mbuf/internal.js';
import { formatAddress, formatWithoutZone, readAddress } from '../../stack/net/address-text.js';
import { type Address, broadcastOf, isIpv6 } from '../../stack/net/address.js';
import { PacketQueue } from '../../stack/net/packet-queue.js';
import { DuplexStream } from './duplex-stream.js';
import {
  DATAGRAM_HEADROOM,
  type DatagramUser,
  errorCodeOf,
  type Host,
  type HostDatagrams,
  type Locality,
} from './host.js';

/** Of one socket, in each direction. */
const MOST_QUEUED_DATAGRAMS = 64;

export const nodeHost: Host = {
  mostSockets: Infinity,
  connect: (address, port, wakeup) =>
    new DuplexStream(connect({ host: formatAddress(address), port, noDelay: true, keepAlive: true }), wakeup),
  openDatagrams: (protocol, address, port, user) =>
    protocol === 'udp' ? new ConnectedDatagrams(address, port, user) : 'ENOTSUP',
  localityOf,
  poll: () => false,
  close: () => undefined,
};

function localityOf(address: Address): Locality {
  let interfaces;
  try {
    interfaces = networkInterfaces();
  } catch {
    return 'unknown';
  }
  for (const { address: text, cidr } of Object.values(interfaces).flatMap((list) => list ?? [])) {
    const own = readAddress(text);
    if (own === null) continue;
    if (formatWithoutZone(own) === formatWithoutZone(address)) return 'own';
    if (broadcastOf({ address: own, length: Number(cidr?.split('/')[1] ?? 32) }) === address) return 'broadcast';
  }
  return 'remote';
}

/** One peer of a socket of Node's. Whoever listens to the socket calls `onMessage`. */
export class NodeDatagrams implements HostDatagrams {
  private readonly arrived = new PacketQueue();
  private unsent = 0;

  constructor(
    protected readonly user: DatagramUser,
    private readonly transmit: (bytes: Buffer, done: (error: Error | null) => void) => void,
    private readonly onClose: () => void,
  ) {}

  localAddress(): Address | null {
    return null;
  }

  onMessage(bytes: Buffer): void {
    const isFull = this.arrived.length >= MOST_QUEUED_DATAGRAMS;
    const m = isFull ? null : m_devget(bytes, bytes.length, DATAGRAM_HEADROOM, null);
    if (m === null) this.user.onError('ENOBUFS');
    else this.arrived.push(m);
    this.user.schedule();
  }

  send(queue: PacketQueue): void {
    for (let m; (m = queue.shift()) !== null;) {
      if (this.unsent >= MOST_QUEUED_DATAGRAMS) this.user.onError('ENOBUFS');
      else this.sendOne(m);
      m_freem(m);
    }
  }

  receive(queue: PacketQueue): void {
    for (let m; (m = this.arrived.shift()) !== null;) queue.push(m);
  }

  close(): void {
    this.arrived.clear();
    this.onClose();
  }

  private sendOne(m: Mbuf): void {
    const bytes = Buffer.allocUnsafe(m.m_pkthdr.len);
    m_copydata(m, 0, bytes.length, bytes);
    this.unsent++;
    this.transmit(bytes, (error) => {
      this.unsent--;
      if (error !== null) this.user.onError(errorCodeOf(error));
    });
  }
}

class ConnectedDatagrams extends NodeDatagrams {
  private readonly socket: Socket;
  private isConnected = false;

  constructor(address: Address, port: number, user: DatagramUser) {
    const socket = createSocket(isIpv6(address) ? 'udp6' : 'udp4');
    super(
      user,
      (bytes, done) => {
        if (this.isConnected) socket.send(bytes, done);
        else socket.once('connect', () => socket.send(bytes, done));
      },
      () => socket.close(),
    );
    this.socket = socket.setMaxListeners(0);
    socket.on('message', (bytes) => this.onMessage(bytes)).on('error', (error) => user.onError(errorCodeOf(error)));
    socket.once('connect', () => (this.isConnected = true)).connect(port, formatAddress(address));
  }

  override localAddress(): Address | null {
    return this.isConnected ? readAddress(this.socket.address().address) : null;
  }
}
