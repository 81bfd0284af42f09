// `tapstack gateway`, from start to stop.
import { closeSync, fstatSync, openSync, readlinkSync, statSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { stream } from '../../drivers/stream.js';
import { joinNamespace } from '../../gateway/namespaces.js';
import type { Settings } from '../../gateway/options.js';
import { checkSocketPath, requireLinux } from '../control/places.js';
import { listenPrivately } from '../control/server.js';
import { tuneRuntime } from '../daemon/runtime.js';
import { ignoreTerminalStops, leaveSoon, stopSignal } from '../daemon/signals.js';
import { codeOf, Failure, reasonOf, usageFailure } from '../failure.js';
import { parseInteger } from '../values.js';
import { readStatus } from './processes.js';
import { Session } from './session.js';
import { type GatewayFlags, readSettings } from './settings.js';

const WATCH_MS = 200;

export async function serveGuest(flags: GatewayFlags, flagNames: readonly string[]): Promise<void> {
  const { netns, listen } = flags;
  if (netns === undefined && listen === undefined)
    throw usageFailure('name the guest, with --netns PID|PATH or --listen SOCKET');
  const settings = readSettings(flags);
  const readyFd = flags.readyFd === undefined ? null : checkReadyFd(flags.readyFd);
  const session = await Session.create(flags, flagNames, settings);
  const stopped = stopSignal();
  try {
    // A virtual machine's gateway works without Linux's own calls.
    await Promise.allSettled([ignoreTerminalStops(), tuneRuntime()]);
    const { gone } =
      netns === undefined
        ? await serveSocket(session, settings, listen ?? '')
        : await serveNamespace(session, settings, netns.trim());
    session.started();
    session.logger.info({ netns, listen, control: `gateway-${process.pid}` }, 'the gateway is ready');
    if (readyFd !== null) signalReady(readyFd);
    session.logger.info({ reason: await Promise.race([stopped, gone]) }, 'stopping');
  } finally {
    await session.close();
    leaveSoon();
  }
}

async function serveSocket({ gateway }: Session, { mtu }: Settings, path: string): Promise<{ gone: Promise<string> }> {
  const server = createServer();
  checkSocketPath(path, '--listen');
  await gateway.attach(stream(server, { mtu }));
  await listenPrivately(server, path, '--listen');
  return { gone: new Promise(() => undefined) };
}

async function serveNamespace(
  { gateway }: Session,
  settings: Settings,
  netns: string,
): Promise<{ gone: Promise<string> }> {
  requireLinux();
  const pid = /^\d+$/.test(netns) ? Number(netns) : null;
  const path = pid === null ? netns : `/proc/${pid}/ns/net`;
  const identify = (): unknown => (pid === null ? inodeOf(path) : readStatus(pid)?.startedAt);
  const identity = identify();
  const namespace = await joinNamespace(settings, path).catch((error: unknown) => {
    const missing = pid === null ? 'there is no such file' : 'there is no such process';
    const reason = codeOf(error) === 'ENOENT' && identity === undefined ? missing : reasonOf(error);
    throw new Failure(`cannot join the network namespace ${pid === null ? path : `of process ${pid}`}: ${reason}`);
  });
  const guest = await gateway.attachNamespace(namespace);
  const gone = new Promise<string>((resolve, reject) => {
    guest.stack.once('error', (error) => reject(new Failure(`${error.message}, so the gateway has stopped`)));
    const watch = setInterval(() => {
      if (identify() === identity) return;
      clearInterval(watch);
      void guest.drain().then(() => resolve('the guest has ended'));
    }, WATCH_MS).unref();
  });
  return { gone };
}

function inodeOf(path: string): number | undefined {
  try {
    return statSync(path).ino;
  } catch {
    return undefined;
  }
}

/** A number that was not passed may well be open: Node has taken it for its event loop. */
function checkReadyFd(text: string): number {
  const fd = parseInteger(text, '--ready-fd', 1, 2 ** 20);
  try {
    fstatSync(fd);
    if (process.platform !== 'linux' || !isNodesOwn(fd)) return fd;
  } catch {
    // It is not open.
  }
  throw usageFailure(`--ready-fd ${fd} is not a descriptor that the gateway was given`);
}

/** Its pipes have both of their ends here, side by side. */
function isNodesOwn(fd: number): boolean {
  const target = readlinkSync(`/proc/self/fd/${fd}`);
  const isTwin = (other: number): boolean => other > 2 && inodeOf(`/proc/self/fd/${other}`) === fstatSync(fd).ino;
  return target.startsWith('anon_inode:') || (fd > 2 && target.startsWith('pipe:') && [fd - 1, fd + 1].some(isTwin));
}

function signalReady(fd: number): void {
  try {
    writeSync(fd, '1');
    closeSync(fd);
    // Whatever is opened next must not become a standard stream.
    if (fd <= 2) openSync('/dev/null', 'w');
  } catch (error) {
    if (codeOf(error) !== 'EPIPE') throw new Failure(`cannot write to --ready-fd ${fd}: ${reasonOf(error)}`);
  }
}
