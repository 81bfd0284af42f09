// The test's own namespace as a router, between a server on 10.77.0.0/24 and a client on 10.88.0.0/24.
import { defer } from './clean-up.js';
import { forwardFrom } from './forwarding.js';
import { Namespace } from './namespace.js';
import { requireTool, sh } from './processes.js';

export interface HostOptions {
  /** Of the router's end. The host's end is `eth0`. */
  link: string;
  /** The first three numbers of a /24, in which the router is .1 and the host .2. */
  subnet: string;
  offload: boolean;
  mtu?: number;
  /** Its congestion control; CUBIC by default. */
  algorithm?: string;
}

/** A Linux host at the end of a veth pair. It announces the MSS of a 1500-byte link whatever its own. */
export async function addHost({
  link,
  subnet,
  offload,
  mtu = 1500,
  algorithm = 'cubic',
}: HostOptions): Promise<Namespace> {
  requireTool('ethtool');
  const host = await Namespace.create();
  const configure = (name: string, last: number) => `
    ${offload ? '' : `ethtool -K ${name} rx off tx off tso off gso off`}
    ip address add ${subnet}.${last}/24 dev ${name}
    ip link set ${name} mtu ${mtu} up`;
  await sh(`ip link add ${link} type veth peer name eth0 netns ${host.pid} ${configure(link, 1)}`);
  defer(() => sh(`ip link delete ${link}`));
  await host.sh(`${configure('eth0', 2)}
    ip route add default via ${subnet}.1 advmss 1460 congctl ${algorithm}`);
  await forwardFrom(link);
  return host;
}

/** Linux verifies no offloaded checksum that it delivers locally. This client gets finished ones, and checks them. */
export async function addClient(serverLink = 'tap0', mtu = 1500): Promise<Namespace> {
  await forwardFrom(serverLink);
  return addHost({ link: 'to-client', subnet: '10.88.0', offload: false, mtu });
}

/** A client behind a 1280-byte link, with 3% of forwarded packets dropped each way. */
export async function addLossyClient(serverLink = 'tap0') {
  requireTool('nft');
  const client = await addClient(serverLink, 1280);
  const rules = `table ip loss {
    chain forward {
      type filter hook forward priority 0;
      iifname "to-client" numgen random mod 100 < 3 counter drop
      oifname "to-client" numgen random mod 100 < 3 counter drop
    }
  }`;
  await sh('nft -f -', { input: rules });
  defer(() => sh('nft delete table ip loss'));
  const dropped = async () => {
    const { stdout } = await sh('nft list table ip loss');
    const [fromClient, toClient] = Array.from(stdout.matchAll(/packets (\d+)/g), (match) => Number(match[1]));
    return { fromClient, toClient };
  };
  return { client, dropped };
}

/** The counters of a namespace's kernel, by names such as `TcpInCsumErrors`. */
export async function kernelCounters(namespace: Namespace): Promise<Record<string, number>> {
  const { stdout } = await namespace.run('nstat', ['--ignore', '--noupdate', '--zeros', '--json']);
  return JSON.parse(stdout).kernel;
}
