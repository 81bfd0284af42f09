// Where control sockets are: in a private folder for each user, named after the network namespace and the interface.
import { chmodSync, type Dirent, lchownSync, lstatSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, Failure, usageFailure } from '../failure.js';

/** A user's folder is one of these and the user's id. Only root can make one in /run. */
const RUN_STEM = '/run/tapstack/user-';
const TMP_STEM = '/tmp/tapstack-user-';
const SUFFIX = '.sock';
/** sun_path, less its final zero. Node cuts a longer path short without a word. */
const LONGEST_PATH = 107;

export interface Owner {
  uid: number;
  gid: number;
}

export function requireLinux(): void {
  if (process.platform === 'linux') return;
  throw new Failure(`this needs Linux, not ${process.platform}: run it in Docker or a virtual machine`);
}

function namespacePrefix(): string {
  return `${statSync('/proc/self/ns/net').ino}-`;
}

export function checkSocketPath(path: string, flag = '--control'): string {
  const absolute = resolve(path);
  if (Buffer.byteLength(absolute) <= LONGEST_PATH) return absolute;
  throw usageFailure(`${flag} must be a path of at most ${LONGEST_PATH} bytes, not ${absolute}`);
}

/** Where the commands will look for this daemon. Null if there is no folder that is safe to use. */
export function prepareSocketPath(interfaceName: string, owner: Owner): string | null {
  const folder = [RUN_STEM, TMP_STEM].map((stem) => `${stem}${owner.uid}`).find((each) => claimFolder(each, owner));
  return folder === undefined ? null : join(folder, namespacePrefix() + interfaceName + SUFFIX);
}

/** All in which this user can reach a control socket. That of its own is made, if need be. */
export function controlFolders(owner: Owner): string[] {
  prepareSocketPath('', owner);
  return [dirname(RUN_STEM), `${TMP_STEM}${owner.uid}`];
}

function claimFolder(folder: string, { uid, gid }: Owner): boolean {
  try {
    // Whatever the umask, every user must be able to reach a folder of their own.
    if (mkdirSync(dirname(folder), { recursive: true }) !== undefined) chmodSync(dirname(folder), 0o755);
    mkdirSync(folder, 0o700);
    lchownSync(folder, uid, gid);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') return false;
  }
  return isPrivateFolder(folder, uid);
}

/** Anyone can make a name in /tmp. */
function isPrivateFolder(folder: string, uid: number): boolean {
  const status = lstatSync(folder, { throwIfNoEntry: false });
  return status?.isDirectory() === true && status.uid === uid && (status.mode & 0o077) === 0;
}

/** Nothing for a folder that is missing, or another user's. */
function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

function userFolders(stem: string): string[] {
  return entriesOf(dirname(stem))
    .filter(({ name }) => name.startsWith(basename(stem)))
    .map(({ name }) => join(dirname(stem), name))
    .filter((folder) => isPrivateFolder(folder, Number(folder.slice(stem.length))));
}

interface Found {
  interfaceName: string;
  path: string;
}

/**
 * The daemons of this network namespace that this user may talk to. Anyone can pose as one in /tmp, so another user's
 * folder there counts only for a `wanted` interface that no other daemon has.
 */
export async function findDaemons(wanted?: string): Promise<Found[]> {
  const inTmp = userFolders(TMP_STEM);
  const isOwn = (folder: string): boolean => folder === `${TMP_STEM}${String(process.geteuid?.())}`;
  const isWanted = ({ interfaceName }: Found): boolean => interfaceName === wanted;
  const trusted = await daemonsIn([...userFolders(RUN_STEM), ...inTmp.filter(isOwn)]);
  if (wanted === undefined || trusted.some(isWanted)) return trusted;
  const others = await daemonsIn(inTmp.filter((folder) => !isOwn(folder)));
  return [...trusted, ...others.filter(isWanted)];
}

async function daemonsIn(folders: string[]): Promise<Found[]> {
  const prefix = namespacePrefix();
  const sockets = folders.flatMap((folder) =>
    entriesOf(folder)
      .filter((entry) => entry.isSocket() && entry.name.startsWith(prefix))
      .map(({ name }) => ({ interfaceName: name.slice(prefix.length, -SUFFIX.length), path: join(folder, name) })),
  );
  const abandoned = await Promise.all(sockets.map(({ path }) => isAbandoned(path)));
  return sockets.filter((_, index) => abandoned[index] === false);
}

/** A daemon that was killed leaves its socket behind, with nobody listening. */
export function isAbandoned(path: string): Promise<boolean> {
  return new Promise((settle) => {
    const probe = connect({ path }, () => {
      probe.destroy();
      settle(false);
    });
    probe.on('error', (error) => settle(['ECONNREFUSED', 'ENOENT'].includes(codeOf(error) ?? '')));
  });
}
