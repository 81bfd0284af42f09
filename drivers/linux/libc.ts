// The C library, through koffi. Nothing native is loaded until a Linux driver opens.
import { closeSync, openSync } from 'node:fs';
import { endianness } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import type koffi from 'koffi';
import { codedError } from '../../stack/core/errors.js';

export const O_NONBLOCK = 0o4000;
export const O_CLOEXEC = 0o2000000;

/** Each call returns -1 on failure, with the reason in `errno()`. */
export interface Libc {
  readonly koffi: typeof koffi;
  readonly open: (path: string, flags: number) => number;
  readonly close: (fd: number) => number;
  /** Trades a descriptor for one that is closed when this thread ends, however it does. -1 passes through. */
  readonly tie: (fd: number) => number;
  readonly dup3: (from: number, to: number, flags: number) => number;
  readonly socket: (domain: number, type: number, protocol: number) => number;
  readonly bind: (fd: number, address: Uint8Array, length: number) => number;
  readonly getsockname: (fd: number, address: Uint8Array, length: Uint8Array) => number;
  readonly setsockopt: (fd: number, level: number, option: number, value: Uint8Array, length: number) => number;
  readonly ioctl: (fd: number, request: number, argument: Uint8Array) => number;
  readonly ioctlWithValue: (fd: number, request: number, value: number) => number;
  /** These take the address of the iovec array. */
  readonly readv: (fd: number, vectors: number, count: number) => number;
  readonly writev: (fd: number, vectors: number, count: number) => number;
  /** This takes the address of the struct msghdr. */
  readonly recvmsg: (fd: number, message: number, flags: number) => number;
  readonly send: (fd: number, bytes: Uint8Array, length: number, flags: number) => number;
  readonly recv: (fd: number, bytes: Uint8Array, length: number, flags: number) => number;
  readonly epoll_create1: (flags: number) => number;
  readonly epoll_ctl: (epoll: number, operation: number, fd: number, event: Uint8Array) => number;
  readonly epoll_wait: (epoll: number, events: Uint8Array, most: number, timeoutMs: number) => number;
  readonly syscall: (number: number, a: number, b: number, c: number, d: number, e: number) => number;
  readonly sched_yield: () => number;
  readonly signal: (signal: number, action: number) => void;
  readonly _exit: (code: number) => void;
  readonly errno: () => number;
  /** The memory of a typed array does not move once its buffer has been asked for. */
  readonly addressOf: (bytes: Uint8Array) => number;
}

let loading: Promise<Libc> | undefined;

export function loadLibc(): Promise<Libc> {
  return (loading ??= load());
}

async function load(): Promise<Libc> {
  if (process.platform !== 'linux') {
    throw codedError('ENOTSUP', `this needs Linux, not ${process.platform}: run it in Docker, or use tapstack/sim`);
  }
  // The drivers lay out the kernel's structures by hand.
  if (!['x64', 'arm64', 'riscv64', 'loong64'].includes(process.arch) || endianness() !== 'LE') {
    throw codedError('ENOTSUP', `this needs a 64-bit little-endian processor, not ${process.arch}`);
  }
  const { default: ffi } = await import('koffi');
  const library = ffi.load(null);
  const dup3: Libc['dup3'] = library.func('int dup3(int, int, int)');
  return {
    koffi: ffi,
    open: library.func('int open(const char *, int)'),
    ...descriptorKeeping(library.func('int close(int)'), dup3),
    dup3,
    socket: library.func('int socket(int, int, int)'),
    bind: library.func('int bind(int, void *, unsigned int)'),
    getsockname: library.func('int getsockname(int, void *, void *)'),
    setsockopt: library.func('int setsockopt(int, int, int, void *, unsigned int)'),
    ioctl: library.func('int ioctl(int, unsigned long, void *)'),
    ioctlWithValue: library.func('int ioctl(int, unsigned long, unsigned long)'),
    readv: library.func('int readv(int, uintptr_t, int)'),
    writev: library.func('int writev(int, uintptr_t, int)'),
    recvmsg: library.func('int recvmsg(int, uintptr_t, int)'),
    send: library.func('int send(int, void *, size_t, int)'),
    recv: library.func('int recv(int, void *, size_t, int)'),
    epoll_create1: library.func('int epoll_create1(int)'),
    epoll_ctl: library.func('int epoll_ctl(int, int, int, void *)'),
    epoll_wait: library.func('int epoll_wait(int, void *, int, int)'),
    syscall: library.func('int syscall(long, long, long, long, long, long)'),
    sched_yield: library.func('int sched_yield()'),
    signal: library.func('void signal(int, uintptr_t)'),
    _exit: library.func('void _exit(int)'),
    errno: () => ffi.errno(),
    addressOf: (bytes) => Number(ffi.address(new Uint8Array(bytes.buffer))) + bytes.byteOffset,
  };
}

/** A terminated worker runs no more code, but Node closes the numbers that `fs.open` gave it. */
function descriptorKeeping(close: Libc['close'], dup3: Libc['dup3']): Pick<Libc, 'tie' | 'close'> {
  const tied = new Set<number>();
  return {
    tie(fd) {
      if (isMainThread || fd < 0) return fd;
      try {
        const kept = openSync('/dev/null', 'r');
        dup3(fd, kept, O_CLOEXEC);
        tied.add(kept);
        return kept;
      } finally {
        close(fd);
      }
    },
    close(fd) {
      if (!tied.delete(fd)) return close(fd);
      closeSync(fd);
      return 0;
    },
  };
}

/** The name of the last call's error, such as EPERM. */
export function lastError(libc: Libc): string {
  return getSystemErrorName(-libc.errno());
}
