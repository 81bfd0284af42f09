// A network namespace with a TAP in it, as the gateway holds it from outside.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, closeSync, constants, fstatSync, openSync, readlinkSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { codedError } from '../../../stack/core/errors.js';
import type { Driver } from '../../../stack/net/driver.js';
import { type Libc, O_CLOEXEC } from '../libc.js';
import { loadNamespaceCalls, must, receiveDescriptors } from './calls.js';
import type { LinkOrders, MountOrders, Orders } from './orders.js';

const SETUP = fileURLToPath(new URL('setup.js', import.meta.url));
const [AF_UNIX, SOCK_DGRAM] = [1, 2];

export class GuestNamespace implements Driver {
  /** `handles` are its user, network and mount namespaces, and the working folder in the last, if we made it. */
  private constructor(
    private readonly libc: Libc,
    private readonly link: LinkOrders,
    private tap: number | null,
    private readonly handles: number[],
  ) {}

  /** New namespaces, for commands that start in `cwd`. */
  static create(link: LinkOrders, mounts: MountOrders, cwd?: string | URL): Promise<GuestNamespace> {
    return GuestNamespace.setUp({ link, mounts }, [], cwd);
  }

  /** `path` is like /proc/PID/ns/net. */
  static async join(path: string, link: LinkOrders): Promise<GuestNamespace> {
    const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const [theirs, ours] = [fstatSync(fd), statSync('/proc/self/ns/net')];
      if (theirs.dev === ours.dev && theirs.ino === ours.ino) {
        throw codedError('EINVAL', "it is the gateway's own network namespace, and the guest needs another");
      }
      return await GuestNamespace.setUp({ link }, [fd]);
    } finally {
      closeSync(fd);
    }
  }

  private static async setUp(orders: Orders, namespace: number[], cwd?: string | URL): Promise<GuestNamespace> {
    const calls = await loadNamespaceCalls();
    const pair = new Int32Array(2);
    must(calls, calls.socketpair(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0, pair), 'make a pair of sockets');
    const [ours = -1, theirs = -1] = pair;
    try {
      await runSetup(orders, [theirs, ...namespace], cwd);
      const [tap = null, ...handles] = receiveDescriptors(calls, ours);
      return new GuestNamespace(calls, orders.link, tap, handles);
    } finally {
      for (const fd of pair) calls.close(fd);
    }
  }

  /** The device takes the TAP over. */
  readonly open: Driver['open'] = async (port) => {
    const { TapDevice } = await import('../../tap.js');
    const { libc, tap, link } = this;
    if (tap === null) throw codedError('EBADF', 'the namespace has no TAP any more');
    this.tap = null;
    return new TapDevice(libc, tap, port, link, []);
  };

  /** The arguments with which nsenter(1) becomes a command inside. It leaves the environment and the streams alone. */
  entryArguments(): string[] {
    const [user, net, mount, cwd = ''] = this.handles.map((fd) => `/proc/${readlinkSync('/proc/self')}/fd/${fd}`);
    const entries = Object.entries({ user, net, mount, ...(isOpenable(cwd) && { wd: cwd }) });
    return ['--preserve-credentials', ...entries.map(([flag, path]) => `--${flag}=${path ?? ''}`), '--'];
  }

  close(): void {
    for (const fd of [...this.handles.splice(0), this.tap]) if (fd !== null) this.libc.close(fd);
    this.tap = null;
  }
}

async function runSetup(orders: Orders, descriptors: number[], cwd?: string | URL): Promise<void> {
  // The environment could have Node load other code, or start threads.
  const setup = spawn(process.execPath, ['--single-threaded', SETUP, JSON.stringify(orders)], {
    cwd,
    env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
    stdio: ['ignore', 'pipe', 'pipe', ...descriptors],
  });
  const output = { report: '', noise: '' };
  setup.stdout?.on('data', (chunk) => (output.report += String(chunk)));
  setup.stderr?.on('data', (chunk) => (output.noise += String(chunk)));
  const [exitCode, signal] = (await once(setup, 'close')) as [number | null, string | null];
  if (exitCode === 0) return;
  if (output.report === '') throw new Error(`the namespace was not set up (${signal ?? output.noise.trim()})`);
  const { code = 'EIO', message } = JSON.parse(output.report) as NodeJS.ErrnoException;
  throw codedError(code, message);
}

/** A working folder that the user may not read is of no use to the command, which then starts in the root. */
function isOpenable(folder: string): boolean {
  try {
    accessSync(folder, constants.R_OK | constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
