// A program that lives for a moment: it enters a guest's namespaces, makes the TAP there, and hands its descriptor back.
// Only a process with one thread may enter a user namespace, and Node has several. The child of a fork has one, and can
// go on running JavaScript, provided that it never waits and that V8 was started with --single-threaded.
import { openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { codedError } from '../../../stack/core/errors.js';
import { lastError } from '../libc.js';
import { loadNamespaceCalls, must, sendDescriptors } from './calls.js';
import { createGuestLink, openLowPorts } from './guest-link.js';
import { mountForGuest } from './guest-mounts.js';
import { type MountOrders, NAMESPACE_FD, type Orders, REPLY_FD } from './orders.js';

const [CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWNET] = [0x2_0000, 0x1000_0000, 0x4000_0000];
const NS_GET_USERNS = 0xb701;
const PR_SET_PDEATHSIG = 1;
const MADV_DOFORK = 11;
const WUNTRACED = 2;
const STOPPED = 0x7f;
const O_PATH = 0o1000_0000;

const NO_USER_NAMESPACES =
  'on Ubuntu, run "sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0"; elsewhere check ' +
  'user.max_user_namespaces and kernel.unprivileged_userns_clone; in Docker, add --security-opt seccomp=unconfined ' +
  '--security-opt apparmor=unconfined';

const calls = await loadNamespaceCalls();
const { link, mounts } = JSON.parse(process.argv[2] ?? '') as Orders;
try {
  const child = must(calls, forkWithHeap(), 'start a process');
  if (child === 0) {
    calls.prctl(PR_SET_PDEATHSIG, constants.signals.SIGKILL);
    sendDescriptors(calls, REPLY_FD, mounts === undefined ? joinNamespace() : createNamespaces(mounts));
  }
  calls._exit(child === 0 ? 0 : attend(child));
} catch (error) {
  const { code, message } = error as NodeJS.ErrnoException;
  writeSync(1, JSON.stringify({ code, message }));
  calls._exit(1);
}

/**
 * Node keeps V8's heap out of a fork. That is undone for all memory between the kernel's own mappings, which would stop
 * the call. Nothing is allocated from then until the fork.
 */
function forkWithHeap(): number {
  const special = readFileSync('/proc/self/maps', 'latin1').matchAll(/^(\w+)-(\w+) .*\[(?:vvar|vdso|stack)/gm);
  const edges = [0n, ...[...special].flatMap(([, start = '', end = '']) => [BigInt(`0x${start}`), BigInt(`0x${end}`)])];
  const gaps = edges.flatMap((start, index) =>
    index % 2 === 0 ? { start, length: (edges[index + 1] ?? start) - start } : [],
  );
  for (const { start, length } of gaps) calls.madvise(start, length, MADV_DOFORK);
  return calls.fork();
}

function joinNamespace(): number[] {
  if (calls.setns(NAMESPACE_FD, CLONE_NEWNET) < 0) {
    if (lastError(calls) === 'EINVAL') throw codedError('EINVAL', 'it is not a network namespace');
    // Whoever made a user namespace has every right inside it.
    const owner = calls.ioctlWithValue(NAMESPACE_FD, NS_GET_USERNS, 0);
    if (owner < 0 || calls.setns(owner, CLONE_NEWUSER) < 0 || calls.setns(NAMESPACE_FD, CLONE_NEWNET) < 0) {
      throw codedError('EPERM', 'no permission to enter it: run as the user who made it, or as root');
    }
  }
  return [createGuestLink(calls, link)];
}

function createNamespaces(orders: MountOrders): number[] {
  const owner = { uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0 };
  if (calls.unshare(CLONE_NEWUSER) < 0) throw noUserNamespaces(lastError(calls));
  // The parent writes the maps meanwhile.
  calls.kill(calls.getpid(), constants.signals.SIGSTOP);
  // AppArmor grants the namespace, but no rights inside it.
  if (calls.unshare(CLONE_NEWNET | CLONE_NEWNS) < 0) throw noUserNamespaces(lastError(calls));
  const tap = createGuestLink(calls, link);
  openLowPorts(owner.gid);
  mountForGuest(calls, orders, owner.uid);
  const namespaces = ['user', 'net', 'mnt'].map((kind) => openSync(`/proc/self/ns/${kind}`, 'r'));
  return [tap, ...namespaces, openSync('/proc/self/cwd', O_PATH)];
}

/** Gives the child its ids when it stops for them. The result is the exit code. */
function attend(child: number): number {
  const status = new Int32Array(1);
  for (let mapped = mounts === undefined; ; mapped = true) {
    must(calls, calls.waitpid(child, status, WUNTRACED), 'wait for a process');
    const signal = (status[0] ?? 0) & 0x7f;
    if (signal === 0) return status[0] === 0 ? 0 : 1;
    if (signal !== STOPPED)
      throw codedError('EIO', `the namespace was not set up: its process died of signal ${signal}`);
    if (!mapped) {
      mapIds(child, 'uid_map', process.geteuid?.() ?? 0);
      mapIds(child, 'gid_map', process.getegid?.() ?? 0);
    }
    process.kill(child, 'SIGCONT');
  }
}

/** Each id stands for itself: all that we have if we are root, and otherwise only our own (user_namespaces(7)). */
function mapIds(child: number, file: 'uid_map' | 'gid_map', own: number): void {
  const write = (name: string, text: string): void => writeFileSync(`/proc/${child}/${name}`, text);
  try {
    write(file, readFileSync(`/proc/self/${file}`, 'latin1').replace(/(\d+) +\d+ +(\d+)/g, '$1 $1 $2'));
  } catch {
    try {
      if (file === 'gid_map') write('setgroups', 'deny');
      write(file, `${own} ${own} 1`);
    } catch (error) {
      throw noUserNamespaces((error as NodeJS.ErrnoException).code ?? 'EPERM');
    }
  }
}

function noUserNamespaces(code: string): Error {
  return codedError(code, `user namespaces are not allowed here (${code}): ${NO_USER_NAMESPACES}`);
}
