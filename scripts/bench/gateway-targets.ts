// Gateways between a guest, which is like a rootless container, and a server one veth away.
import type { ChildProcess } from 'node:child_process';
import { background, namespace, program, shell } from './system.js';
import { DAEMON, type Target } from './targets.js';

export const SERVER = '198.51.100.2';
const UPLINK = '198.51.100.1';
const LARGE_MTU = 65_520;
/** The congestion control between the gateway and the server, in place of the machine's. */
const { HOST_CC } = process.env;

/** The words that start a gateway for the process of this id. */
type Command = (guest: string) => string[];

export const tapstack: Command = (guest) => [process.execPath, DAEMON, 'gateway', '--netns', guest];

function pasta(mtu: number): Command {
  const noPorts = '-t none -u none -T none -U none';
  return (guest) => `pasta -f -4 --runas 0 --config-net --no-map-gw ${noPorts} --mtu ${mtu} ${guest}`.split(' ');
}

function slirp4netns(mtu: number): Command {
  return (guest) => `slirp4netns --configure --mtu ${mtu} ${guest} tap0`.split(' ');
}

export const GATEWAYS = {
  gateway: target('tapstack gateway', tapstack),
  pasta: target('pasta, 64 KiB MTU', pasta(LARGE_MTU)),
  'pasta-1500': target('pasta', pasta(1500)),
  slirp4netns: target('slirp4netns, 64 KiB MTU', slirp4netns(LARGE_MTU)),
  'slirp4netns-1500': target('slirp4netns', slirp4netns(1500)),
};

export type GatewayName = keyof typeof GATEWAYS;

function target(label: string, command: Command): Target {
  const start = (): Promise<ChildProcess[]> => startGateway(command, [program('netload'), 'serve', SERVER]);
  return { label, address: SERVER, hasGuest: true, start };
}

/** The first two of the processes are the guest and the gateway. */
export async function startGateway(command: Command, server: string[]): Promise<ChildProcess[]> {
  const [guest, far] = await Promise.all([namespace('--map-root-user'), namespace()]);
  const pid = String(far.pid);
  const configure = (own: string, other: string): string =>
    `ip addr add ${own}/24 dev eth0 && ip link set eth0 up && ip route add default via ${other}` +
    (HOST_CC === undefined ? '' : ` && ip route add ${other} dev eth0 congctl ${HOST_CC}`);
  shell(`ip link add eth0 type veth peer eth0 netns ${pid} && ${configure(UPLINK, SERVER)}`);
  shell(`nsenter -t ${pid} -n sh -c '${configure(SERVER, UPLINK)}'`);
  const [gateway = '', ...args] = command(String(guest.pid));
  return [guest, background(gateway, ...args), background('nsenter', '-t', pid, '-n', ...server), far];
}
