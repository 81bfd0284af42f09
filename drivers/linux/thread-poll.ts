// Readiness in a worker thread. A handle of koffi's that outlives a terminated worker ends the whole process, so here
// the handle is one of Node's own: a UDP socket, whose descriptor is replaced by an epoll(7) instance. Whenever that is
// readable Node tries to receive from it, and reports ENOTSOCK.
import { createSocket, type Socket } from 'node:dgram';
import { codedError } from '../../stack/core/errors.js';
import { lastError, type Libc, O_CLOEXEC } from './libc.js';

const AF_INET = 2;
const SOCK_DGRAM = 2;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLL_CTL_MOD = 3;
const EPOLLIN = 1;
const EPOLLOUT = 4;
const EPOLLERR = 8;

export interface Events {
  readable: boolean;
  writable: boolean;
}

/** After a negative status, the descriptor is watched no longer. */
export type PollCallback = (status: number, events: Events) => void;

/** Shaped like koffi's handle. */
export class ThreadPoll {
  private readonly socket: Socket = createSocket('udp4');
  private readonly epoll: number;
  /** struct epoll_event, of which only the first word is used. */
  private readonly event = Buffer.alloc(16);
  private isWatching = false;

  constructor(
    private readonly libc: Libc,
    private readonly fd: number,
    private readonly callback: PollCallback,
  ) {
    this.epoll = libc.socket(AF_INET, SOCK_DGRAM | O_CLOEXEC, 0);
    const instance = this.epoll < 0 ? -1 : libc.epoll_create1(O_CLOEXEC);
    if (instance < 0) {
      const code = lastError(libc);
      if (this.epoll >= 0) libc.close(this.epoll);
      throw codedError(code, `cannot watch a descriptor (${code})`);
    }
    this.socket.on('error', () => this.report()).bind({ fd: this.epoll, exclusive: true });
    libc.dup3(instance, this.epoll, O_CLOEXEC);
    libc.close(instance);
    this.start({ readable: true, writable: false });
  }

  start({ readable, writable }: Events): void {
    this.event.writeUInt32LE((readable ? EPOLLIN : 0) | (writable ? EPOLLOUT : 0));
    this.libc.epoll_ctl(this.epoll, this.isWatching ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, this.fd, this.event);
    this.isWatching = true;
  }

  unref(): void {
    this.socket.unref();
  }

  close(): void {
    this.socket.close();
  }

  private report(): void {
    if (this.libc.epoll_wait(this.epoll, this.event, 1, 0) < 1) return;
    const events = this.event.readUInt32LE();
    if (events & EPOLLERR) {
      this.libc.epoll_ctl(this.epoll, EPOLL_CTL_DEL, this.fd, this.event);
      this.isWatching = false;
    }
    this.callback(this.isWatching ? 0 : -1, {
      readable: (events & EPOLLIN) !== 0,
      writable: (events & EPOLLOUT) !== 0,
    });
  }
}
