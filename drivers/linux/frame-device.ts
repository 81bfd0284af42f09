import { constants } from 'node:os';
import { m_defrag, m_freem, M_NOWAIT, type Mbuf, Region } from '../../mbuf/internal.js';
import { codedError, invalidType } from '../../stack/core/errors.js';
import type { Device, DriverPort, TransmitResult } from '../../stack/net/driver.js';
import { DatagramWriter } from './datagram-writer.js';
import { FrameReader, READ_VECTORS } from './frame-reader.js';
import { type HostLink, LinkWatch } from './host-link.js';
import { IoVectors } from './io-vectors.js';
import type { Libc } from './libc.js';
import { Poll, type Watcher } from './poll.js';
import { VIRTIO_HEADER_BYTES, VIRTIO_HWASSIST, writeVirtioHeader } from './virtio-net.js';

const { EAGAIN, EINTR } = constants.errno;

/** Enough for the largest frame in 2 KiB clusters, so that m_defrag can always make a chain fit. */
const WRITE_VECTORS = 64;

/** A batch ends at either, so that other work gets a turn. The larger it is, the fewer ACKs many flows need. */
const BATCH_FRAMES = 256;
const BATCH_BYTES = 4 * 1024 * 1024;

export interface Link {
  readonly name: string;
  readonly mtu: number;
  readonly offload: boolean;
  /** The kernel's interface, to be followed. Left out for one in another network namespace. */
  readonly host?: HostLink;
}

export function checkOffload(offload: unknown = true): boolean {
  if (typeof offload !== 'boolean') throw invalidType('offload', 'a boolean', offload);
  return offload;
}

/** A descriptor that carries one Ethernet frame in each read and write, after a virtio-net header. */
export abstract class FrameDevice implements Device, Watcher {
  readonly name: string;
  readonly mtu: number;
  readonly hwassist: number;
  protected readonly reader: FrameReader;
  protected readonly poll: Poll;
  private readonly virtioHeader = new Region(new Uint8Array(VIRTIO_HEADER_BYTES));
  private readonly vectors: IoVectors;
  private readonly datagrams: DatagramWriter;
  private readonly linkWatch: LinkWatch | undefined;
  private lastMtu: number;
  private lastBatchWasOne = false;
  private wasEmpty = false;
  protected closed = false;

  constructor(
    protected readonly libc: Libc,
    protected readonly fd: number,
    protected readonly port: DriverPort,
    { name, mtu, offload, host }: Link,
  ) {
    this.name = name;
    this.mtu = this.lastMtu = mtu;
    this.hwassist = offload ? VIRTIO_HWASSIST : 0;
    this.linkWatch = host && new LinkWatch(libc, host, (link) => this.onLinkChange(link));
    this.reader = new FrameReader(libc);
    this.vectors = new IoVectors(libc, WRITE_VECTORS);
    this.vectors.set(0, this.virtioHeader, 0, VIRTIO_HEADER_BYTES);
    this.datagrams = new DatagramWriter(libc, fd);
    this.poll = new Poll(libc, fd, this);
  }

  transmit(frame: Mbuf): TransmitResult {
    writeVirtioHeader(this.virtioHeader.view, 0, frame);
    let count = this.vectors.gather(1, frame, 0);
    if (count === 0 && frame.m_next !== null) {
      // The first mbuf stays, since the stack keeps the frame by it if the device is busy.
      frame.m_next = m_defrag(frame.m_next, M_NOWAIT) ?? frame.m_next;
      count = this.vectors.gather(1, frame, 0);
    }
    const written = count > 0 && this.libc.writev(this.fd, this.vectors.address, count) >= 0;
    if (!written && count > 0 && this.libc.errno() === EAGAIN) {
      this.poll.watch(true);
      return 'busy';
    }
    m_freem(frame);
    return written ? 'sent' : 'failed';
  }

  transmitMany(first: Mbuf): number {
    // Whoever has replaced `transmit` means to see each frame.
    return this.transmit === FrameDevice.prototype.transmit ? this.writeMany(first) : 0;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.linkWatch?.close();
    this.poll.close();
    this.reader.close();
    this.libc.close(this.fd);
  }

  onReadable(): void {
    this.port.poll(this.receiveBatch);
  }

  onWritable(): void {
    this.poll.watch(false);
    this.port.resume();
  }

  onExit(): void {
    this.port.resume();
  }

  abstract onError(): void;

  protected abstract onReadError(errno: number): void;

  /** A device that has left for another network namespace can be followed no further, but may well work there. */
  protected onLinkChange(host: HostLink | null): void {
    this.lastMtu = host?.mtu ?? this.lastMtu;
    this.port.linkChanged?.({ up: host?.up ?? true, mtu: this.lastMtu });
  }

  protected onDeleted(): void {
    this.linkWatch?.close();
    this.poll.close();
    this.port.fail(codedError('ENODEV', `${this.name} was deleted`));
  }

  protected writeMany(first: Mbuf): number {
    return this.datagrams.write(first);
  }

  /** Reads the next frame into the reader's storage, and returns its length or -1. */
  protected read(): number {
    return this.libc.readv(this.fd, this.reader.vectors.address, READ_VECTORS);
  }

  protected deliver(frame: Mbuf): void {
    this.port.input(frame);
  }

  private readonly receiveBatch = (): boolean => {
    // In a conversation, a frame that had to be waited for comes alone, and looking for a second only delays the answer.
    const most = this.wasEmpty && this.lastBatchWasOne ? 1 : BATCH_FRAMES;
    let frames = 0;
    for (let bytes = 0; frames < most && bytes < BATCH_BYTES && !this.closed; frames++) {
      const frame = this.receiveFrame();
      if (frame === null) break;
      bytes += frame.m_pkthdr.len;
      this.deliver(frame);
    }
    this.wasEmpty = frames === 0;
    // Whoever is to send the next frame may be waiting for this very processor.
    if (this.wasEmpty) this.libc.sched_yield();
    else this.lastBatchWasOne = frames === 1;
    return !this.wasEmpty;
  };

  /** Null ends the batch. If that is for lack of mbufs, processing the batch may free some. */
  private receiveFrame(): Mbuf | null {
    const length = this.read();
    if (length < 0) {
      const errno = this.libc.errno();
      if (errno !== EAGAIN && errno !== EINTR) this.onReadError(errno);
      return null;
    }
    const frame = this.reader.take(length);
    if (frame === null) this.port.inputError();
    return frame;
  }
}
