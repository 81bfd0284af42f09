// The C library's calls for namespaces, and for handing descriptors from one process to another.
import { codedError } from '../../../stack/core/errors.js';
import { lastError, type Libc, loadLibc } from '../libc.js';

export interface NamespaceCalls extends Libc {
  readonly fork: () => number;
  readonly madvise: (start: bigint, length: bigint, advice: number) => number;
  readonly getpid: () => number;
  readonly kill: (pid: number, signal: number) => number;
  readonly waitpid: (pid: number, status: Int32Array, options: number) => number;
  readonly prctl: (option: number, value: number) => number;
  readonly unshare: (flags: number) => number;
  readonly setns: (fd: number, type: number) => number;
  readonly mount: (source: string, target: string, type: string | null, flags: number, data: string | null) => number;
  readonly umount2: (target: string, flags: number) => number;
  readonly socketpair: (domain: number, type: number, protocol: number, fds: Int32Array) => number;
  readonly sendmsg: (fd: number, message: number, flags: number) => number;
}

let loading: Promise<NamespaceCalls> | undefined;

export function loadNamespaceCalls(): Promise<NamespaceCalls> {
  return (loading ??= loadLibc().then((libc) => {
    const library = libc.koffi.load(null);
    return {
      ...libc,
      fork: library.func('int fork()'),
      madvise: library.func('int madvise(uintptr_t, size_t, int)'),
      getpid: library.func('int getpid()'),
      kill: library.func('int kill(int, int)'),
      waitpid: library.func('int waitpid(int, void *, int)'),
      prctl: library.func('int prctl(int, unsigned long)'),
      unshare: library.func('int unshare(int)'),
      setns: library.func('int setns(int, int)'),
      mount: library.func('int mount(const char *, const char *, const char *, unsigned long, const char *)'),
      umount2: library.func('int umount2(const char *, int)'),
      socketpair: library.func('int socketpair(int, int, int, void *)'),
      sendmsg: library.func('int sendmsg(int, uintptr_t, int)'),
    };
  }));
}

/** Passes on the result of a call that worked. `what` completes "cannot ...". */
export function must(libc: Libc, result: number, what: string): number {
  if (result >= 0) return result;
  const code = lastError(libc);
  throw codedError(code, `cannot ${what} (${code})`);
}

/** struct msghdr, and after it one control message: struct cmsghdr and the descriptors. It carries no data. */
const [MSG_CONTROL, MSG_CONTROLLEN, CONTROL, RIGHTS] = [32, 40, 56, 72];
const [SOL_SOCKET, SCM_RIGHTS] = [1, 1];
const [MSG_DONTWAIT, MSG_CMSG_CLOEXEC] = [0x40, 0x4000_0000];
const MOST_DESCRIPTORS = 8;

function rightsMessage(libc: Libc, count: number): Buffer {
  const message = Buffer.alloc(RIGHTS + 4 * MOST_DESCRIPTORS);
  const length = RIGHTS - CONTROL + 4 * count;
  message.writeBigUInt64LE(BigInt(libc.addressOf(message) + CONTROL), MSG_CONTROL);
  message.writeUInt32LE(length, MSG_CONTROLLEN);
  message.set(new Uint8Array(Uint32Array.of(length, 0, SOL_SOCKET, SCM_RIGHTS).buffer), CONTROL);
  return message;
}

export function sendDescriptors(calls: NamespaceCalls, socket: number, fds: readonly number[]): void {
  const message = rightsMessage(calls, fds.length);
  fds.forEach((fd, index) => message.writeInt32LE(fd, RIGHTS + 4 * index));
  must(calls, calls.sendmsg(socket, calls.addressOf(message), 0), 'hand the TAP back');
}

export function receiveDescriptors(libc: Libc, socket: number): number[] {
  const message = rightsMessage(libc, MOST_DESCRIPTORS);
  must(libc, libc.recvmsg(socket, libc.addressOf(message), MSG_DONTWAIT | MSG_CMSG_CLOEXEC), 'receive the TAP');
  const count =
    message.readUInt32LE(MSG_CONTROLLEN) === 0 ? 0 : (message.readUInt32LE(CONTROL) - (RIGHTS - CONTROL)) / 4;
  return Array.from({ length: count }, (_, index) => libc.tie(message.readInt32LE(RIGHTS + 4 * index)));
}
