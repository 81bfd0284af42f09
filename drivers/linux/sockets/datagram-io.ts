// Batches of datagrams in one call: sendmmsg(2) and recvmmsg(2).
import { m_defrag, m_devget, m_freem, M_NOWAIT, type Mbuf, Region } from '../../../mbuf/internal.js';
import type { PacketQueue } from '../../../stack/net/packet-queue.js';
import { DATAGRAM_HEADROOM, type DatagramUser } from '../../host/host.js';
import { IoVectors } from '../io-vectors.js';
import { lastError } from '../libc.js';
import type { SocketCalls } from './calls.js';

const BATCH = 48;
const LARGEST_DATAGRAM = 64 * 1024;
/** A datagram of the largest size in 2 KiB clusters has fewer. */
const VECTORS_PER_DATAGRAM = 64;
const IOVEC_BYTES = 16;

/** struct mmsghdr. */
const MSG_IOV = 16;
const MSG_IOVLEN = 24;
const MSG_CONTROL = 32;
const MSG_CONTROLLEN = 40;
const MSG_LEN = 56;
const MESSAGE_BYTES = 64;

/** struct cmsghdr and a 16-bit size: the kernel cuts one message into datagrams of that size (udp(7)). */
const CONTROL_BYTES = 24;
const CONTROL_LENGTH = 18;
const CONTROL_DATA = 16;
export const SOL_UDP = 17;
export const UDP_SEGMENT = 103;
/** Larger ones may not fit the path, and then could not be fragmented. */
const LARGEST_SEGMENT = 1200;

class Messages {
  readonly view = new DataView(new ArrayBuffer(BATCH * MESSAGE_BYTES + CONTROL_BYTES));
  readonly address: number;

  constructor(
    calls: SocketCalls,
    readonly vectors: IoVectors,
  ) {
    this.address = calls.addressOf(new Uint8Array(this.view.buffer));
  }

  set(index: number, firstVector: number, count: number): void {
    this.setPointer(index * MESSAGE_BYTES + MSG_IOV, this.vectors.address + firstVector * IOVEC_BYTES);
    this.view.setUint32(index * MESSAGE_BYTES + MSG_IOVLEN, count, true);
  }

  /** Of the first message; 0 leaves it whole. */
  setSegmentSize(size: number): void {
    const { view } = this;
    const control = BATCH * MESSAGE_BYTES;
    this.setPointer(MSG_CONTROL, this.address + control);
    view.setUint32(MSG_CONTROLLEN, size === 0 ? 0 : CONTROL_BYTES, true);
    view.setUint32(control, CONTROL_LENGTH, true);
    view.setUint32(control + 8, SOL_UDP, true);
    view.setUint32(control + 12, UDP_SEGMENT, true);
    view.setUint16(control + CONTROL_DATA, size, true);
  }

  private setPointer(at: number, address: number): void {
    this.view.setUint32(at, address, true);
    this.view.setUint32(at + 4, address / 2 ** 32, true);
  }
}

/** Shared by all the datagram sockets of a host. */
export class DatagramIo {
  private readonly outgoing: Messages;
  private readonly incoming: Messages;
  /** Only the pages that datagrams have reached take memory. */
  private readonly slots = Array.from({ length: BATCH }, () => new Region(Buffer.allocUnsafeSlow(LARGEST_DATAGRAM)));
  private readonly batch: Mbuf[] = [];

  constructor(private readonly calls: SocketCalls) {
    this.outgoing = new Messages(calls, new IoVectors(calls, BATCH * VECTORS_PER_DATAGRAM));
    this.incoming = new Messages(calls, new IoVectors(calls, BATCH));
    this.slots.forEach((slot, index) => {
      this.incoming.vectors.set(index, slot, 0, LARGEST_DATAGRAM);
      this.incoming.set(index, index, 1);
    });
  }

  receive(fd: number, queue: PacketQueue, user: DatagramUser): void {
    const count = this.calls.recvmmsg(fd, this.incoming.address, BATCH, 0, 0);
    const code = count < 0 ? lastError(this.calls) : 'EAGAIN';
    if (code !== 'EAGAIN') user.onError(code);
    for (let index = 0; index < count; index++) {
      const length = this.incoming.view.getUint32(index * MESSAGE_BYTES + MSG_LEN, true);
      const slot = this.slots[index];
      const m = slot === undefined ? null : m_devget(slot.bytes, length, DATAGRAM_HEADROOM, null);
      if (m === null) user.onError('ENOBUFS');
      else queue.push(m);
    }
  }

  /** Sends one batch from the front of the queue. */
  send(fd: number, queue: PacketQueue, maySegment: boolean, user: DatagramUser): void {
    const { batch, calls, outgoing } = this;
    const vectors = this.gather(queue, user);
    let sent = maySegment && this.sendSegmented(fd, vectors, user) ? batch.length : 0;
    while (sent < batch.length) {
      const count = calls.sendmmsg(fd, outgoing.address + sent * MESSAGE_BYTES, batch.length - sent, 0);
      if (count < 0) user.onError(lastError(calls));
      sent += Math.max(count, 1);
    }
    for (let m; (m = batch.pop()) !== undefined;) m_freem(m);
  }

  /** Makes a message of each datagram of a batch, and says how many vectors they took. */
  private gather(queue: PacketQueue, user: DatagramUser): number {
    const { batch, outgoing } = this;
    let used = 0;
    for (let packet; batch.length < BATCH && (packet = queue.shift()) !== null;) {
      const chain = piecesOf(packet) > VECTORS_PER_DATAGRAM ? m_defrag(packet, M_NOWAIT) : packet;
      if (chain === null) {
        m_freem(packet);
        user.onError('ENOBUFS');
        continue;
      }
      const first = used;
      for (let m: Mbuf | null = chain; m !== null; m = m.m_next)
        outgoing.vectors.set(used++, m.m_region, m.m_data, m.m_len);
      outgoing.set(batch.length, first, used - first);
      batch.push(chain);
    }
    return used;
  }

  /** Datagrams of one size take the kernel's output path together. False if they are still to be sent. */
  private sendSegmented(fd: number, vectors: number, user: DatagramUser): boolean {
    const { batch, calls, outgoing } = this;
    const [first] = batch;
    if (first === undefined || batch.length === 1) return false;
    const size = first.m_pkthdr.len;
    if (size === 0 || size > LARGEST_SEGMENT) return false;
    for (const m of batch) if (m.m_pkthdr.len !== size) return false;
    outgoing.set(0, 0, vectors);
    outgoing.setSegmentSize(size);
    const code = calls.sendmmsg(fd, outgoing.address, 1, 0) < 0 ? lastError(calls) : null;
    outgoing.setSegmentSize(0);
    outgoing.set(0, 0, piecesOf(first));
    // This one is about an earlier datagram, and is told only once.
    if (code === 'ECONNREFUSED') user.onError(code);
    return code === null;
  }
}

function piecesOf(chain: Mbuf): number {
  let count = 0;
  for (let m: Mbuf | null = chain; m !== null; m = m.m_next) count++;
  return count;
}
