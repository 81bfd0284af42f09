// The datagrams between one socket of the guest and one peer, on a connected socket of the host.
import type { DatagramUser, HostDatagrams } from '../../drivers/host/host.js';
import { m_freem, type Mbuf } from '../../mbuf/internal.js';
import { memoryIsTight, storageOf } from '../../stack/core/memory.js';
import type { Address } from '../../stack/net/address.js';
import { PacketQueue } from '../../stack/net/packet-queue.js';
import type { ConnectionTable, Flow as Tuple } from '../../stack/socket/connection-table.js';
import { Flow, type Way } from './flow.js';
import type { Relay } from './relay.js';

/** What UDP and echo each do on the guest's side. */
export interface Carrier {
  readonly relay: Relay;
  readonly protocol: 'udp' | 'icmp';
  readonly table: ConnectionTable<DatagramFlow>;
  /** What a datagram on the host's socket has before its payload. */
  readonly headerBytes: number;
  toGuest(flow: DatagramFlow, datagram: Mbuf): void;
  refuse(flow: DatagramFlow): void;
}

/** The memory that a flow's datagrams may pin while it waits for its verdict. */
const MOST_WAITING_STORAGE = 128 * 1024;
const RECHECK_MS = 1000;
/** These cost one datagram. Any other error is the end of the socket. */
const PASSING_ERRORS = ['EAGAIN', 'ENOBUFS', 'ENOMEM', 'EMSGSIZE'];
/** These end a flow without a word to the guest, whose next datagram begins another. */
const SILENT_ENDS = ['idle', 'evicted', 'ECANCELED', 'EADDRNOTAVAIL'];

const arrived = new PacketQueue();

/** Its local end is the one that the stack stands in for, and the remote one is the guest's. */
export class DatagramFlow extends Flow implements Tuple, DatagramUser {
  readonly localAddress: Address;
  readonly localPort: number;
  readonly remoteAddress: Address;
  readonly remotePort: number;
  nextInBucket: DatagramFlow | null = null;
  /** Of the guest's latest echo request. */
  sequence = 0;
  socket: HostDatagrams | null = null;
  private readonly outgoing = new PacketQueue();
  private outgoingBytes = 0;
  private waitingStorage = 0;
  private error: string | null = null;
  /** The peer, if the socket is one of the flow's own, and whether that was an address of the host's. */
  private peer: { address: Address; locality: string; checkedAt: number } | null = null;

  constructor(
    private readonly carrier: Carrier,
    tuple: Tuple,
    address: Address,
    port: number | null,
  ) {
    super(carrier.relay, carrier.protocol, address, port);
    this.localAddress = tuple.localAddress;
    this.localPort = tuple.localPort;
    this.remoteAddress = tuple.remoteAddress;
    this.remotePort = tuple.remotePort;
    carrier.table.add(this);
  }

  /** From the guest. An open flow sends its datagrams on within the turn. */
  enqueue(m: Mbuf): void {
    if (this.socket === null && this.outgoing.length > 0 && !this.mayWait(m)) {
      m_freem(m);
      this.relay.router.onLostDatagram('ENOBUFS');
      return;
    }
    this.outgoingBytes += m.m_pkthdr.len - this.carrier.headerBytes;
    this.outgoing.push(m);
    this.schedule();
  }

  onError(code: string): void {
    if (this.ending !== null) return;
    this.relay.router.onLostDatagram(code);
    if (PASSING_ERRORS.includes(code)) return;
    this.error ??= code;
    this.schedule();
  }

  override undelivered(): number {
    return this.outgoing.length;
  }

  protected get hasWorked(): boolean {
    return this.socket !== null && (this.error === null || this.bytesReceived > 0);
  }

  protected begin(): void {
    this.timer.start(this.relay.router.patienceMs(this));
    if (this.socket === null) this.findWay((way) => this.follow(way));
    else this.step();
  }

  protected step(): void {
    const { socket, relay } = this;
    const isActive = socket !== null && this.exchange(socket);
    if (this.ending !== null) return;
    if (this.error !== null) {
      this.abort(this.error);
    } else if (isActive) {
      this.timer.start(relay.router.patienceMs(this));
      relay.touch(this);
    } else if (!this.timer.running) {
      this.abort(socket === null ? 'ETIMEDOUT' : 'idle');
    }
  }

  protected cutOff(cause: string): void {
    this.carrier.table.remove(this);
    this.outgoing.clear();
    this.socket?.close();
    if (!SILENT_ENDS.includes(cause)) this.carrier.refuse(this);
  }

  /** Those of one batch all come before the flow's first turn, so they are let in whatever their number. */
  private mayWait(m: Mbuf): boolean {
    if (!this.timer.running) return true;
    return (this.waitingStorage += storageOf(m)) <= MOST_WAITING_STORAGE && !memoryIsTight();
  }

  private follow(way: Way): void {
    const { host } = this.relay;
    const address = way.to === 'host' ? way.addresses[0] : undefined;
    if (way.to !== 'host' || address === undefined) throw new Error('datagrams go only to the host');
    const socket = host.openDatagrams(this.carrier.protocol, address, way.port, this);
    if (typeof socket === 'string') {
      this.onError(socket);
    } else {
      this.socket = socket;
      this.peer = { address, locality: host.localityOf(address), checkedAt: this.relay.now };
    }
    this.step();
  }

  /** Says whether anything moved. */
  private exchange(socket: HostDatagrams): boolean {
    const { outgoing, carrier } = this;
    const sends = outgoing.length > 0;
    if (sends && this.hostHasMoved(socket)) {
      this.startOver();
      return false;
    }
    this.bytesSent += this.outgoingBytes;
    this.outgoingBytes = 0;
    if (sends) socket.send(outgoing);
    socket.receive(arrived);
    const receives = arrived.length > 0;
    for (let m; (m = arrived.shift()) !== null;) {
      this.bytesReceived += m.m_pkthdr.len - carrier.headerBytes;
      carrier.toGuest(this, m);
    }
    return sends || receives;
  }

  /** A socket goes on sending from an address that the host has lost, and to one that has become the host's own. */
  private hostHasMoved(socket: HostDatagrams): boolean {
    const { peer } = this;
    const { host, now } = this.relay;
    if (peer === null || now < peer.checkedAt + RECHECK_MS) return false;
    peer.checkedAt = now;
    const source = socket.localAddress();
    return host.localityOf(peer.address) !== peer.locality || (source !== null && host.localityOf(source) === 'remote');
  }

  /** What waits goes to a new flow, which is judged anew. */
  private startOver(): void {
    const waiting = [];
    for (let m; (m = this.outgoing.shift()) !== null;) waiting.push(m);
    this.abort('EADDRNOTAVAIL');
    const successor = new DatagramFlow(this.carrier, this, this.address, this.port);
    for (const m of waiting) successor.enqueue(m);
  }
}
