// The C library, through koffi. Nothing native is loaded until a Linux driver opens.
import { endianness } from 'node:os';
import { getSystemErrorName } from 'node:util';
import type koffi from 'koffi';
import { codedError } from '../../stack/core/errors.js';

export const O_NONBLOCK = 0o4000;
export const O_CLOEXEC = 0o2000000;

/** Each call returns -1 on failure, with the reason in `errno()`. */
export interface Libc {
  readonly koffi: typeof koffi;
  readonly open: (path: string, flags: number) => number;
  readonly close: (fd: number) => number;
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
  return {
    koffi: ffi,
    open: library.func('int open(const char *, int)'),
    close: library.func('int close(int)'),
    socket: library.func('int socket(int, int, int)'),
    bind: library.func('int bind(int, void *, unsigned int)'),
    getsockname: library.func('int getsockname(int, void *, void *)'),
    setsockopt: library.func('int setsockopt(int, int, int, void *, unsigned int)'),
    ioctl: library.func('int ioctl(int, unsigned long, void *)'),
    ioctlWithValue: library.func('int ioctl(int, unsigned long, unsigned long)'),
    readv: library.func('int readv(int, uintptr_t, int)'),
    writev: library.func('int writev(int, uintptr_t, int)'),
    recvmsg: library.func('int recvmsg(int, uintptr_t, int)'),
    sched_yield: library.func('int sched_yield()'),
    signal: library.func('void signal(int, uintptr_t)'),
    _exit: library.func('void _exit(int)'),
    errno: () => ffi.errno(),
    addressOf: (bytes) => Number(ffi.address(new Uint8Array(bytes.buffer))) + bytes.byteOffset,
  };
}

/** The name of the last call's error, such as EPERM. */
export function lastError(libc: Libc): string {
  return getSystemErrorName(-libc.errno());
}
