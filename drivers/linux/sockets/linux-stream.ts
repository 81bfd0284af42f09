import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import type { Mbuf } from '../../../mbuf/internal.js';
import type { Address } from '../../../stack/net/address.js';
import type { HostStream, Wakeup } from '../../host/host.js';
import { lastError, O_CLOEXEC, O_NONBLOCK } from '../libc.js';
import { connectTo, domainOf, readOption, SO_ERROR, SOCK_STREAM, type SocketCalls, SOL_SOCKET } from './calls.js';
import { type Epoll, EPOLLERR, EPOLLET, EPOLLHUP, EPOLLIN, EPOLLOUT, EPOLLRDHUP, type Subscriber } from './epoll.js';
import type { StreamIo } from './stream-io.js';

const { EAGAIN, EINPROGRESS } = constants.errno;
const IPPROTO_TCP = 6;
const TCP_NODELAY = 1;
const SO_KEEPALIVE = 9;
const SO_LINGER = 13;
const SHUT_WR = 1;
const SIOCOUTQ = 0x5411;
const ON = Uint8Array.of(1, 0, 0, 0);
const LINGER_NO_TIME = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);

interface Shared {
  readonly calls: SocketCalls;
  readonly epoll: Epoll;
  readonly streamIo: StreamIo;
}

/** A TCP socket. Its events are edge-triggered, so it remembers whether the kernel has more to give, or room. */
export class LinuxStream implements HostStream, Subscriber {
  connecting = true;
  error: string | null = null;
  end: HostStream['end'] = null;
  readable = false;
  readonly flushing = false;
  private writable = false;
  /** No more events will come for input, so a short read does not mean that all has been read. */
  private inputIsOver = false;
  private fd: number;

  constructor(
    private readonly shared: Shared,
    address: Address,
    port: number,
    private readonly wakeup: Wakeup,
  ) {
    const { calls, epoll } = shared;
    const fd = (this.fd = calls.tie(calls.socket(domainOf(address), SOCK_STREAM | O_NONBLOCK | O_CLOEXEC, 0)));
    if (fd >= 0) {
      // The guest's own TCP has done whatever gathering of small writes it wanted.
      calls.setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, ON, ON.length);
      calls.setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, ON, ON.length);
    }
    const started = fd >= 0 && (connectTo(calls, fd, address, port) === 0 || calls.errno() === EINPROGRESS);
    if (started && epoll.add(fd, EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, this)) return;
    this.error = lastError(calls);
    this.connecting = false;
    this.end = 'cut';
    wakeup.schedule();
  }

  onEvents(events: number): void {
    if (events & EPOLLERR) this.takeError();
    // A connection that opened and was reset at once still has its answer to give.
    if (this.connecting && this.error !== null && !this.wasReset) this.end = 'cut';
    this.connecting = false;
    this.inputIsOver ||= (events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) !== 0;
    this.readable = this.end === null && (this.readable || this.inputIsOver || (events & EPOLLIN) !== 0);
    this.writable ||= (events & EPOLLOUT) !== 0;
    this.wakeup.schedule();
  }

  read(most: number): Mbuf | null {
    const { calls, streamIo } = this.shared;
    if (!streamIo.prepare()) return null;
    const count = streamIo.read(this.fd, most);
    if (count > 0) {
      this.readable = count === streamIo.wanted || this.inputIsOver;
      return streamIo.take(count);
    }
    this.readable = false;
    if (count < 0 && calls.errno() === EAGAIN) return null;
    if (count < 0) this.error ??= lastError(calls);
    // tcp_reset() gives EPIPE for a reset that comes after the peer's FIN.
    this.end = this.error === null || this.error === 'EPIPE' ? 'fin' : 'cut';
    return null;
  }

  write(chain: Mbuf): number {
    const { calls, streamIo } = this.shared;
    if (!this.writable || this.error !== null) return 0;
    const count = streamIo.write(this.fd, chain);
    this.writable = count === streamIo.wanted;
    if (count < 0 && calls.errno() !== EAGAIN) this.error = lastError(calls);
    return Math.max(count, 0);
  }

  undelivered(): number {
    const count = Buffer.alloc(4);
    return this.shared.calls.ioctl(this.fd, SIOCOUTQ, count) < 0 ? 0 : count.readInt32LE();
  }

  shutdown(): void {
    this.shared.calls.shutdown(this.fd, SHUT_WR);
  }

  close(): void {
    if (this.fd >= 0) this.shared.epoll.closeSocket(this.fd);
    this.fd = -1;
  }

  reset(): void {
    this.shared.calls.setsockopt(this.fd, SOL_SOCKET, SO_LINGER, LINGER_NO_TIME, LINGER_NO_TIME.length);
    this.close();
  }

  private get wasReset(): boolean {
    return this.error === 'ECONNRESET' || this.error === 'EPIPE';
  }

  private takeError(): void {
    const errno = readOption(this.shared.calls, this.fd, SO_ERROR, 4)?.readInt32LE() ?? 0;
    if (errno > 0) this.error ??= getSystemErrorName(-errno);
  }
}
