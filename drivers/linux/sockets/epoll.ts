// One epoll(7) instance for all the sockets of a relay. Only it is on Node's event loop.
import { codedError } from '../../../stack/core/errors.js';
import { lastError, type Libc, O_CLOEXEC } from '../libc.js';
import { Poll, type Watcher } from '../poll.js';

export const EPOLLIN = 0x1;
export const EPOLLOUT = 0x4;
export const EPOLLERR = 0x8;
export const EPOLLHUP = 0x10;
export const EPOLLRDHUP = 0x2000;
export const EPOLLET = 1 << 31;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;

/** struct epoll_event, in 32-bit words: the events, and 64 bits of ours. It is packed only on x86-64. */
const EVENT_WORDS = process.arch === 'x64' ? 3 : 4;
const DATA_WORD = EVENT_WORDS - 2;
const BATCH = 256;

export interface Subscriber {
  onEvents(events: number): void;
}

export class Epoll implements Watcher {
  private readonly fd: number;
  private readonly handle: Poll;
  /** By descriptor. */
  private readonly subscribers: (Subscriber | undefined)[] = [];
  private count = 0;
  private readonly words = new Int32Array(BATCH * EVENT_WORDS);
  private readonly events = new Uint8Array(this.words.buffer);

  constructor(private readonly libc: Libc) {
    this.fd = libc.tie(libc.epoll_create1(O_CLOEXEC));
    if (this.fd < 0) throw codedError(lastError(libc), 'cannot watch sockets');
    this.handle = new Poll(libc, this.fd, this);
  }

  add(fd: number, events: number, subscriber: Subscriber): boolean {
    this.words[0] = events;
    this.words[DATA_WORD] = fd;
    if (this.libc.epoll_ctl(this.fd, EPOLL_CTL_ADD, fd, this.events) < 0) return false;
    this.subscribers[fd] = subscriber;
    this.count++;
    return true;
  }

  /** Closing alone would not end the watch while a child process that is being started has a copy of the descriptor. */
  closeSocket(fd: number): void {
    if (this.subscribers[fd] !== undefined) {
      this.libc.epoll_ctl(this.fd, EPOLL_CTL_DEL, fd, this.events);
      this.subscribers[fd] = undefined;
      this.count--;
    }
    this.libc.close(fd);
  }

  readonly poll = (): boolean => {
    const { words } = this;
    const ready = this.count === 0 ? 0 : this.libc.epoll_wait(this.fd, this.events, BATCH, 0);
    for (let at = 0; at < ready * EVENT_WORDS; at += EVENT_WORDS) {
      this.subscribers[words[at + DATA_WORD] ?? 0]?.onEvents(words[at] ?? 0);
    }
    return ready > 0;
  };

  onReadable(): void {
    this.poll();
  }

  onWritable(): void {
    // It is watched for input only.
  }

  onError(): void {
    // An epoll instance reports none.
  }

  close(): void {
    this.handle.close();
    this.libc.close(this.fd);
  }
}
