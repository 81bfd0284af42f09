// Guests that are processes: what their namespaces are to hold, and how a command gets into them.
import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { delimiter, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { GuestNamespace } from '../drivers/linux/namespaces/guest-namespace.js';
import type { LinkOrders } from '../drivers/linux/namespaces/orders.js';
import { codedError, invalidType, invalidValue } from '../stack/core/errors.js';
import { formatAddress, formatPrefix, readAddress } from '../stack/net/address-text.js';
import { isLoopback, isMulticast, isUnspecified } from '../stack/net/address.js';
import type { Settings } from './options.js';
import { IPV4, subnetsFor } from './plan.js';
import { linesOf, readText, resolvConf } from '../stack/node/host-files.js';

/** Through sockets in these, the C library would have the host look names up, and the gateway would not see them. */
const HOST_RESOLVERS = ['/run/nscd', '/var/run/nscd', '/run/systemd/resolve', '/run/avahi-daemon'];
/** Where execvp(3) looks if there is no PATH. */
const DEFAULT_PATH = '/bin:/usr/bin';

function linkOrders({ mtu, ipv6, impairment }: Settings): LinkOrders {
  const subnets = subnetsFor(ipv6).map(({ guest, length, gateway }) => {
    return { address: formatPrefix({ address: guest, length }), gateway: formatAddress(gateway) };
  });
  return { name: 'tap0', mtu, offload: impairment === null, subnets };
}

/** `path` is like /proc/PID/ns/net. */
export function joinNamespace(settings: Settings, path: string): Promise<GuestNamespace> {
  return GuestNamespace.join(path, linkOrders(settings));
}

/** The guest's /etc/hosts has no other hosts, so that it asks the gateway for them, and name rules apply. */
function guestFiles(): Record<string, string> {
  const { search } = resolvConf.value;
  const isOwn = ([first = '']: string[]): boolean => {
    const address = readAddress(first);
    return address !== null && (isLoopback(address) || isMulticast(address) || isUnspecified(address));
  };
  const hosts = linesOf(readText('/etc/hosts')).filter(isOwn);
  if (!hosts.some((words) => words.includes('localhost')))
    hosts.unshift(['127.0.0.1', 'localhost'], ['::1', 'localhost']);
  if (!hosts.some((words) => words.includes(hostname()))) hosts.push(['127.0.1.1', hostname()]);
  const resolver = [
    ['nameserver', formatAddress(IPV4.dns)],
    ['options', 'edns0'],
    ...(search.length > 0 ? [['search', ...search]] : []),
  ];
  const textOf = (lines: string[][]): string => lines.map((words) => `${words.join(' ')}\n`).join('');
  return { 'resolv.conf': textOf(resolver), hosts: textOf(hosts) };
}

/** A command that is known to exist, and namespaces for it that are being made. */
export class Launch {
  readonly namespace: Promise<GuestNamespace>;
  private readonly words: string[];
  private readonly nsenter: string;

  /** `hidden` are folders that the command is to see empty. */
  constructor(
    settings: Settings,
    command: string,
    args: readonly string[],
    private readonly options: SpawnOptions,
    hidden: readonly string[] = [],
  ) {
    const { shell = false, cwd, env = process.env } = options;
    if (typeof command !== 'string') throw invalidType('command', 'a string', command);
    for (const name of ['uid', 'gid', 'argv0'] as const) {
      if (options[name] !== undefined) throw invalidValue(`options.${name}`, 'left out for a guest', options[name]);
    }
    const folder = cwd instanceof URL ? fileURLToPath(cwd) : (cwd ?? '.');
    if (cwd !== undefined && !statSync(folder).isDirectory()) throw codedError('ENOTDIR', `${folder} is not a folder`);
    this.words =
      shell === false ? [command, ...args] : [shell === true ? '/bin/sh' : shell, '-c', [command, ...args].join(' ')];
    findProgram(this.words[0] ?? '', env.PATH ?? DEFAULT_PATH, folder);
    this.nsenter = findNsenter();
    const mounts = { etc: guestFiles(), hidden: [...HOST_RESOLVERS, ...hidden] };
    this.namespace = GuestNamespace.create(linkOrders(settings), mounts, cwd);
    // It may fail before anyone waits for it.
    this.namespace.catch(() => undefined);
  }

  /** nsenter becomes the command, so the child's id, signals and exit are the command's own. */
  start(namespace: GuestNamespace): ChildProcess {
    // The child would emit its error before anyone could listen.
    this.options.signal?.throwIfAborted();
    return spawn(this.nsenter, [...namespace.entryArguments(), ...this.words], { ...this.options, shell: false });
  }
}

/** As execvp(3) would. The error's `syscall` is that of a failed `child_process.spawn`. */
function findProgram(name: string, path: string, cwd: string): string {
  const candidates = name.includes('/')
    ? [name]
    : name === ''
      ? []
      : path.split(delimiter).map((folder) => `${folder || '.'}/${name}`);
  let code = 'ENOENT';
  for (const candidate of candidates.map((each) => (each.startsWith('/') ? each : resolve(cwd, each)))) {
    try {
      const isFile = statSync(candidate).isFile();
      if (isFile || name.includes('/')) code = 'EACCES';
      accessSync(candidate, constants.X_OK);
      if (isFile) return candidate;
    } catch {
      // The next folder may have it.
    }
  }
  const reason =
    code === 'ENOENT'
      ? 'command not found; check its name and PATH'
      : 'permission denied; it must be an executable file';
  throw Object.assign(codedError(code, `${name}: ${reason}`), { syscall: `spawn ${name}`, path: name });
}

function findNsenter(): string {
  try {
    return findProgram('nsenter', `${DEFAULT_PATH}:${process.env.PATH ?? ''}`, '/');
  } catch {
    throw codedError('ENOTSUP', 'running a command needs Linux and its nsenter: install util-linux');
  }
}
