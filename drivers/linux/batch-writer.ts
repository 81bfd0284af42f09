// Many frames in one system call, by io_submit(2). A TAP does each write at once and in order. Unlike io_uring, which
// was no faster, Docker allows it.
import { isMainThread } from 'node:worker_threads';
import { type Mbuf, Region } from '../../mbuf/internal.js';
import { IoVectors, VECTOR_BYTES } from './io-vectors.js';
import type { Libc } from './libc.js';
import { VIRTIO_HEADER_BYTES, writeVirtioHeader } from './virtio-net.js';

/** glibc has no functions for these. Every processor that the drivers run on but x86 has the generic numbers. */
const [IO_SETUP, IO_SUBMIT, IO_GETEVENTS] = process.arch === 'x64' ? [206, 209, 208] : [0, 2, 4];

/** struct iocb and struct io_event, of linux/aio_abi.h. */
const [AIO_DATA, AIO_OPCODE, AIO_FILDES, AIO_BUF, AIO_NBYTES, IOCB_BYTES] = [0, 16, 20, 24, 32, 64];
const [EVENT_DATA, EVENT_RESULT, EVENT_BYTES] = [0, 16, 32];
const IOCB_CMD_PWRITEV = 8;
const POINTER_BYTES = 8;

/** Fewer are not worth the second call, which fetches the results. */
const LEAST_FRAMES = 4;
const MOST_FRAMES = 64;
const MOST_VECTORS = 8 * MOST_FRAMES;

/** Memory that the kernel is told the address of. */
class Block {
  readonly view: DataView;
  readonly address: number;

  constructor(libc: Libc, bytes: number) {
    this.view = new DataView(new ArrayBuffer(bytes));
    this.address = libc.addressOf(new Uint8Array(this.view.buffer));
  }

  setAddress(at: number, address: number): void {
    this.view.setUint32(at, address, true);
    this.view.setUint32(at + 4, address / 2 ** 32, true);
  }
}

export class BatchWriter {
  private static shared: BatchWriter | undefined;
  private readonly headers = new Region(new Uint8Array(MOST_FRAMES * VIRTIO_HEADER_BYTES));
  private readonly vectors: IoVectors;
  private readonly requests: Block;
  private readonly pointers: Block;
  private readonly results: Block;
  /** 0 where the kernel refuses. */
  private context: number;

  /** A context counts against a limit of the whole machine until the process ends, so worker threads go without. */
  static of(libc: Libc): BatchWriter | undefined {
    return isMainThread ? (this.shared ??= new BatchWriter(libc)) : undefined;
  }

  private constructor(private readonly libc: Libc) {
    this.vectors = new IoVectors(libc, MOST_VECTORS);
    this.requests = new Block(libc, MOST_FRAMES * IOCB_BYTES);
    this.pointers = new Block(libc, MOST_FRAMES * POINTER_BYTES);
    this.results = new Block(libc, MOST_FRAMES * EVENT_BYTES);
    for (let index = 0; index < MOST_FRAMES; index++) {
      this.pointers.setAddress(index * POINTER_BYTES, this.requests.address + index * IOCB_BYTES);
      this.requests.view.setUint32(index * IOCB_BYTES + AIO_DATA, index, true);
      this.requests.view.setUint16(index * IOCB_BYTES + AIO_OPCODE, IOCB_CMD_PWRITEV, true);
    }
    libc.syscall(IO_SETUP, MOST_FRAMES, this.results.address, 0, 0, 0);
    this.context = Number(this.results.view.getBigUint64(0, true));
  }

  /** Writes `first` and frames after it. Returns their number up to the last that the device took. */
  write(fd: number, first: Mbuf): number {
    if (this.context === 0 || !isLongEnough(first)) return 0;
    let count = 0;
    for (let m: Mbuf | null = first, used = 0; m !== null && count < MOST_FRAMES; m = m.m_nextpkt, count++) {
      used = this.prepare(count, fd, m, used);
      if (used === 0) break;
    }
    const submitted = this.libc.syscall(IO_SUBMIT, this.context, count, this.pointers.address, 0, 0);
    return submitted > 0 ? this.collect(submitted) : 0;
  }

  /** Fills in a request, with the vectors from `start` on. Returns the next free one, or 0 if there are too few. */
  private prepare(index: number, fd: number, frame: Mbuf, start: number): number {
    const { requests, vectors, headers } = this;
    const end = vectors.gather(start + 1, frame, 0);
    if (end === 0) return 0;
    const at = index * IOCB_BYTES;
    writeVirtioHeader(headers.view, index * VIRTIO_HEADER_BYTES, frame);
    vectors.set(start, headers, index * VIRTIO_HEADER_BYTES, VIRTIO_HEADER_BYTES);
    requests.view.setInt32(at + AIO_FILDES, fd, true);
    requests.setAddress(at + AIO_BUF, vectors.address + start * VECTOR_BYTES);
    requests.view.setUint32(at + AIO_NBYTES, end - start, true);
    return end;
  }

  private collect(submitted: number): number {
    const { view, address } = this.results;
    const count = this.libc.syscall(IO_GETEVENTS, this.context, submitted, submitted, address, 0);
    // Results that are left over would be taken for those of the next batch.
    if (count !== submitted) this.context = 0;
    let taken = 0;
    for (let at = 0; at < count * EVENT_BYTES; at += EVENT_BYTES) {
      if (view.getInt32(at + EVENT_RESULT, true) >= 0)
        taken = Math.max(taken, view.getInt32(at + EVENT_DATA, true) + 1);
    }
    return taken;
  }
}

function isLongEnough(first: Mbuf): boolean {
  let count = 0;
  for (let m: Mbuf | null = first; m !== null && count < LEAST_FRAMES; m = m.m_nextpkt) count++;
  return count === LEAST_FRAMES;
}
