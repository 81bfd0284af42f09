import { Buffer } from 'node:buffer';
import { m_copydata, m_freem, M_NOWAIT, M_PREPEND, type Mbuf } from '../../mbuf/internal.js';
import type { ErrorCode } from '../core/errors.js';
import { memoryIsExhausted, storageOf } from '../core/memory.js';
import type { Membership } from '../ip/network-layer.js';
import { type Address, addressBytes, ANY_ADDRESS, isIpv6, isUnspecified, writeAddress } from '../net/address.js';
import { type Ifnet, receivedOn } from '../net/ifnet.js';
import { readIpv6 } from '../net/ipv6-address.js';
import { PacketQueue } from '../net/packet-queue.js';
import { isBoundTo } from '../socket/ports.js';

interface Datagram {
  readonly data: Buffer;
  readonly address: Address;
  readonly port: number;
}

// A queued datagram starts with its sender, where its headers were: the length of this record, the port and the address.
const PORT_OFFSET = 2;
const ADDRESS_OFFSET = 4;

export function prependSender(data: Mbuf, address: Address, port: number): Mbuf | null {
  const length = ADDRESS_OFFSET + addressBytes(address);
  const m = M_PREPEND(data, length, M_NOWAIT);
  if (m === null) return null;
  const { view } = m.m_region;
  view.setUint16(m.m_data, length);
  view.setUint16(m.m_data + PORT_OFFSET, port);
  writeAddress(view, m.m_data + ADDRESS_OFFSET, address);
  return m;
}

function dataLengthOf(m: Mbuf): number {
  return m.m_pkthdr.len - m.m_region.view.getUint16(m.m_data);
}

/** The protocol's side of a UDP socket. */
export class UdpEndpoint {
  localAddress: Address = ANY_ADDRESS;
  /** 0 until it is bound. */
  localPort = 0;
  remoteAddress: Address = ANY_ADDRESS;
  /** 0 unless it is connected. */
  remotePort = 0;
  ipv6Only = false;
  ttl = 0;
  allowBroadcast = false;
  /** It hears only this interface, and sends its broadcasts there, even while that has no address. */
  boundInterface: Ifnet | null = null;
  /** It sends from this, in place of the address that the routes give. */
  fixedSource: Address | null = null;
  multicastInterface: Ifnet | null = null;
  multicastTtl = 1;
  multicastLoopback = true;
  memberships: readonly Membership[] = [];
  /** What the network last reported, until the socket takes it. */
  error: ErrorCode | null = null;
  /** Takes each datagram's payload in place of the queue. It is called from protocol code. */
  divert: ((payload: Mbuf, source: Address, sourcePort: number, destination: Address, port: number) => void) | null =
    null;
  queuedBytes = 0;
  private queuedStorage = 0;
  private readonly queue = new PacketQueue();

  constructor(
    readonly wakeup: { schedule(): void },
    readonly reuseAddress: boolean,
    public receiveLimit: number,
  ) {}

  get hasDatagrams(): boolean {
    return this.queue.length > 0;
  }

  /** How closely a packet matches: 0 if not at all. `ifp` is the interface that it came by. */
  match(destination: Address, source: Address, sourcePort: number, ifp: Ifnet | null): number {
    if (!isBoundTo(this, destination) || (ifp !== null && !this.hears(destination, source, ifp))) return 0;
    if (this.remotePort !== 0) return this.remotePort === sourcePort && this.remoteAddress === source ? 4 : 0;
    if (!isUnspecified(this.localAddress)) return 3;
    return isIpv6(this.localAddress) === isIpv6(destination) ? 2 : 1;
  }

  /** False, and the datagram is still the caller's, if there is no room. An empty queue takes one of any size. */
  enqueue(m: Mbuf): boolean {
    const storage = storageOf(m);
    if (this.hasDatagrams && (this.queuedStorage + storage > this.receiveLimit || memoryIsExhausted())) return false;
    this.queuedStorage += storage;
    this.queuedBytes += dataLengthOf(m);
    this.queue.push(m);
    this.wakeup.schedule();
    return true;
  }

  receive(): Datagram | null {
    const m = this.queue.shift();
    if (m === null) return null;
    const { view } = m.m_region;
    const start = view.getUint16(m.m_data);
    const at = m.m_data + ADDRESS_OFFSET;
    const address = start === ADDRESS_OFFSET + 4 ? view.getInt32(at) : readIpv6(view, at, receivedOn(m).if_xname);
    const data = Buffer.allocUnsafe(dataLengthOf(m));
    const datagram = { data, address, port: view.getUint16(m.m_data + PORT_OFFSET) };
    m_copydata(m, start, data.length, data);
    this.queuedStorage -= storageOf(m);
    this.queuedBytes -= data.length;
    m_freem(m);
    return datagram;
  }

  discardQueue(): void {
    this.queue.clear();
    this.queuedStorage = this.queuedBytes = 0;
  }

  /** As on Linux, it hears a group that only another socket has joined. Its own list of sources holds for its own. */
  private hears(destination: Address, source: Address, ifp: Ifnet): boolean {
    if (this.boundInterface !== null && this.boundInterface !== ifp) return false;
    if (this.memberships.length === 0) return true;
    const own = this.memberships.filter((each) => each.group === destination && each.ifp === ifp);
    return own.length === 0 || own.some((each) => each.source === null || each.source === source);
  }
}
