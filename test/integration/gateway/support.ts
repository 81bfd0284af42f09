// The test's namespace is the host, and a second one its internet. The gateway runs as an ordinary user if root allows.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  Namespace,
  type Process,
  requireTool,
  type Result,
  setKernel,
  sh,
  spawn,
  TAPSTACK,
  temporaryFolder,
} from '../support/index.js';

requireTool('curl', 'dig', 'dnsmasq', 'nsenter', 'ping', 'setpriv');

export const [HOST, SERVER, SERVER_IPV6] = ['198.51.100.1', '198.51.100.2', '2001:db8::2'];
export const [PRIVATE_SERVER, LINK_LOCAL_SERVER] = ['192.168.77.2', '169.254.77.2'];
const HAS_USERS = !/^\s*0\s+\d+\s+1\s*$/.test(readFileSync('/proc/self/uid_map', 'utf8'));
export const USER = HAS_USERS ? 65534 : 0;

const RECORDS = [
  `--host-record=web.test,${SERVER},${SERVER_IPV6}`,
  `--host-record=other.test,secret.test,${SERVER}`,
  `--host-record=six.test,${SERVER_IPV6}`,
  `--host-record=intranet.test,${PRIVATE_SERVER}`,
  `--host-record=rebound.test,${HOST}`,
  '--cname=alias.test,web.test',
  '--srv-host=_sip._tcp.web.test,web.test,5060',
  '--dns-rr=odd.test,65280,0102',
  `--txt-record=large.test,${Array(8).fill('x'.repeat(250))}`,
];

export class World {
  /** Anyone may write here. It is the working folder of commands, and has the host's resolv.conf and hosts. */
  readonly folder = temporaryFolder();
  internet!: Namespace;
  servers!: Process;
  dns!: Process;

  static async create(): Promise<World> {
    const world = new World();
    const { folder } = world;
    chmodSync(folder, 0o777);
    world.write('resolv.conf', `nameserver ${SERVER}\n`);
    world.write('hosts', `127.0.0.1 localhost\n${SERVER} listed.test\n`);
    const internet = (world.internet = await Namespace.create());
    const addresses = (device: string, last: number) => `
      for stem in 198.51.100 192.168.77 169.254.77; do ip address add $stem.${last}/24 dev ${device}; done
      ip address add 2001:db8::${last}/64 dev ${device} nodad; ip link set ${device} up`;
    await sh(`ip link add uplink type veth peer eth0 netns ${internet.pid}; ${addresses('uplink', 1)}`);
    await setKernel('ipv4/ping_group_range', `${USER} ${USER}`);
    await internet.sh(addresses('eth0', 2));
    world.servers = internet.spawn(process.execPath, [fileURLToPath(new URL('servers.js', import.meta.url)), folder]);
    const flags = [
      '--no-daemon',
      '--conf-file=/dev/null',
      '--no-resolv',
      '--no-hosts',
      '--log-queries',
      '--local=/test/',
    ];
    world.dns = internet.spawn('dnsmasq', [...flags, ...RECORDS]);
    await Promise.all([world.servers.waitForOutput(/serving/), world.dns.waitForOutput(/started/)]);
    return world;
  }

  write(name: string, content: string | Buffer): void {
    writeFileSync(join(this.folder, name), content, { mode: 0o666 });
  }

  read(name: string): Buffer {
    return readFileSync(join(this.folder, name));
  }

  flows(name = 'flows'): Record<string, unknown>[] {
    return this.read(name)
      .toString()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  }

  /** The user's program, where /dev/net/tun has the usual mode, and `node` and `tapstack` can be run wherever they are. */
  spawn(words: string[], { tunMode = '666', input = undefined as string | undefined, ownPids = false } = {}): Process {
    const asUser = `mount -t tmpfs none /dev/net; mknod -m ${tunMode} /dev/net/tun c 10 200
      exec setpriv --reuid ${USER} --regid ${USER} --clear-groups "$@"`;
    const script = `
      mount -o remount,bind,rw /proc/sys 2>/dev/null || true # in a container it is read-only
      mount --bind resolv.conf /etc/resolv.conf; mount --bind hosts /etc/hosts
      mkdir -p bin; mount -t tmpfs none bin; touch bin/node; mkdir bin/project
      mount --bind "$NODE" bin/node; mount --rbind "$PROJECT" bin/project
      printf '#!/bin/sh\\nexec node %s "$@"\\n' "$PWD/bin/project/dist/cli/main.js" > bin/tapstack; chmod 755 bin/tapstack
      export PATH="$PWD/bin:$PATH" HOME="$PWD"
      ${HAS_USERS ? asUser : 'exec "$@"'}`;
    const env = {
      NODE: process.execPath,
      PROJECT: join(dirname(TAPSTACK), '../..'),
      TAPSTACK_KERN_IPC_MBUF_CHECKING: '1',
      no_proxy: '*',
      NO_PROXY: '*',
    };
    return spawn(
      'unshare',
      ['--mount', ...(ownPids ? ['--pid', '--mount-proc', '--kill-child'] : []), 'sh', '-ec', script, 'sh', ...words],
      { env, cwd: this.folder, input },
    );
  }

  start(flags: string, script: string): Process {
    return this.spawn(['tapstack', 'run', ...flags.split(' ').filter(Boolean), '--', 'bash', '--norc', '-c', script]);
  }

  /** `tapstack run FLAGS -- bash -c SCRIPT`, to its end. */
  run(flags: string, script: string): Promise<Result> {
    return this.start(flags, script).exited;
  }

  /** curl's exit code for each URL: 6 if the name is not found, and 7 if the connection is refused. */
  async reach(flags: string, urls: string[]): Promise<Result & { codes: Record<string, number> }> {
    const result = await this.run(flags, urls.map((url) => `curl -gso /dev/null -m 20 '${url}'; echo $?`).join('\n'));
    const codes = result.stdout.split('\n').map(Number);
    return { ...result, codes: Object.fromEntries(urls.map((url, index) => [url, codes[index]])) };
  }
}
