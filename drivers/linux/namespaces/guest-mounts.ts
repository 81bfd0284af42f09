// What a command sees in place of the host's files, set up from inside its mount namespace.
import { constants, existsSync, lstatSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { must, type NamespaceCalls } from './calls.js';
import type { MountOrders } from './orders.js';

const [MS_RDONLY, MS_BIND, MNT_DETACH] = [1, 0x1000, 2];
const O_PATH = 0o1000_0000;
/** Covered for a moment, to make files in. What is mounted from there outlives it. */
const SCRATCH = '/dev';

export function mountForGuest(calls: NamespaceCalls, { etc, hidden }: MountOrders, uid: number): void {
  must(calls, calls.mount('tapstack', SCRATCH, 'tmpfs', 0, null), 'mount a tmpfs');
  process.umask(0o022);
  mkdirSync(`${SCRATCH}/etc`);
  for (const [name, text] of Object.entries(etc)) writeFileSync(`${SCRATCH}/etc/${name}`, text);
  replaceInEtc(calls, Object.keys(etc), uid);
  showOwnInterfaces(calls);
  must(calls, calls.umount2(SCRATCH, MNT_DETACH), 'unmount a tmpfs');
  for (const folder of hidden.filter((each) => existsSync(each))) {
    must(calls, calls.mount('tapstack', folder, 'tmpfs', 0, 'mode=0700'), `hide ${folder}`);
  }
}

/**
 * A mount on a file needs that file, and falls off when the host replaces it. An overlay has neither fault, but makes
 * /etc read-only, so root gets one only for want of a file. It is refused if anything is mounted below /etc.
 */
function replaceInEtc(calls: NamespaceCalls, names: string[], uid: number): void {
  const present = names.filter((name) => lstatSync(`/etc/${name}`, { throwIfNoEntry: false }) !== undefined);
  const wantsOverlay = uid !== 0 || present.length < names.length;
  if (wantsOverlay && calls.mount('tapstack', '/etc', 'overlay', MS_RDONLY, `lowerdir=${SCRATCH}/etc:/etc`) === 0)
    return;
  for (const name of present) {
    // By way of a descriptor, a symbolic link is itself covered, wherever it leads.
    const target = `/proc/self/fd/${openSync(`/etc/${name}`, O_PATH | constants.O_NOFOLLOW)}`;
    must(calls, calls.mount(`${SCRATCH}/etc/${name}`, target, null, MS_BIND, null), `mount /etc/${name}`);
  }
}

/** A container may refuse a new sysfs. Then the command sees the host's interfaces listed there, and nothing more. */
function showOwnInterfaces(calls: NamespaceCalls): void {
  mkdirSync(`${SCRATCH}/sys`);
  if (calls.mount('sysfs', `${SCRATCH}/sys`, 'sysfs', MS_RDONLY, null) < 0) return;
  for (const folder of ['/sys/class/net', '/sys/devices/virtual/net']) {
    calls.mount(SCRATCH + folder, folder, null, MS_BIND, null);
  }
}
