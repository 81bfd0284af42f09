// The stack as a router between two Linux hosts.
import { beforeAll, describe, expect, test } from 'vitest';
import { packet, Stack, tap } from '../../index.js';
import { NO_DETECTION } from './ipv6/support.js';
import { burstingSocket, LOSES_UDP_BURSTS } from './support/bursts.js';
import { defer, Namespace, requireTool, sh, waitFor } from './support/index.js';
import { kernelCounters } from './support/router.js';
import { addVethPair } from './support/stacks.js';
import { download, type Payload, ping, randomPayload, udpEcho, upload } from './support/transfers.js';

const FORWARDING = { 'net.inet.ip.forwarding': 1, 'net.inet6.ip6.forwarding': 1, ...NO_DETECTION };
const FAMILIES = [
  { layer: 'ip', router: '10.1.0.1', client: '10.1.0.2', server: '10.2.0.2' },
  { layer: 'ip6', router: 'fd01::1', client: 'fd01::2', server: 'fd02::2' },
];

const SERVICES = `
  http.createServer(async (request, response) => {
    if (request.method === 'GET') return fs.createReadStream(process.argv[1]).pipe(response);
    response.end(require('crypto').createHash('sha256').update(Buffer.concat(await request.toArray())).digest('hex'));
  }).listen(80, () => console.log('ready'));
  const udp = dgram.createSocket('udp6', (data, { port, address }) => udp.send(data, port, address)).bind(7);`;

let payload: Payload;
beforeAll(() => {
  payload = randomPayload(4 * 1024 * 1024);
});

/** A host at 10.N.0.2 and fd0N::2, on a TAP of the router. */
async function addHost(router: Stack, n: number, options) {
  const name = `tap${n}`;
  const host = await Namespace.create();
  // Before the namespace takes the TAP with it.
  defer(() => router.close());
  await router.attach(tap({ name, ...options }), { address: [`10.${n}.0.1/24`, `fd0${n}::1/64`] });
  await sh(`ip link set ${name} netns ${host.pid}`);
  // It announces the MSS of a 1500-byte link whatever its own.
  await host.sh(`ip link set ${name} up
    ip address add 10.${n}.0.2/24 dev ${name}; ip route add default via 10.${n}.0.1 advmss 1460
    ip address add fd0${n}::2/64 dev ${name} nodad; ip route add default via fd0${n}::1 advmss 1440`);
  return host;
}

async function routed(serverLink = {}, sysctl = FORWARDING) {
  const router = new Stack({ sysctl });
  const [client, server] = [await addHost(router, 1, {}), await addHost(router, 2, serverLink)];
  await server.spawn(process.execPath, ['-e', SERVICES, payload.path]).waitForOutput(/ready/);
  return { router, client, server };
}

async function expectWholeTransfers(client: Namespace, address: string) {
  expect((await download(client, address)).digest, 'down').toBe(payload.digest);
  expect((await upload(client, payload, address)).digest, 'up').toBe(payload.digest);
}

describe.each(FAMILIES)('to $server', ({ layer, router: routerAddress, client: clientAddress, server: address }) => {
  test('nothing is forwarded until that is turned on', async () => {
    const { router, client } = await routed({}, NO_DETECTION);
    expect(await ping(client, 56, routerAddress)).toBe(3);
    const { code } = await client.run('ping', ['-c', '1', '-W', '0.3', address], { check: false });
    expect([code, router.statistics()[layer].forwarded]).toEqual([1, 0]);
    for (const [name, value] of Object.entries(FORWARDING)) router.sysctl.set(name, value);
    expect(await ping(client, 56, address)).toBe(3);
  });

  test('traceroute shows the stack, and bursts pass whole', async () => {
    requireTool('traceroute');
    const { router, client } = await routed();
    expect(await ping(client, 5000, address)).toBe(3);
    const { stdout } = await client.run('traceroute', ['-n', '-q', '1', '-N', '1', '-m', '3', '-w', '10', address]);
    expect(stdout.match(/(?<=^ \d {2})\S+/gm)).toEqual([routerAddress, address]);
    await expectWholeTransfers(client, address);
    const { counters } = router.interfaces()[2];
    expect(counters.ifi_obytes / counters.ifi_opackets).toBeGreaterThan(1514);
  });

  test('bursts are cut and summed for a link without offloads, and its MTU is found', async () => {
    const { client, server } = await routed({ offload: false, mtu: 1300 });
    await expectWholeTransfers(client, address);
    expect((await client.run('ip', ['route', 'get', address])).stdout).toContain('mtu 1300');
    expect(await udpEcho(client, [0, 1, 1200, 9000], address)).toEqual([0, 1, 1200, 9000]);
    expect(await kernelCounters(server)).toMatchObject({ TcpInCsumErrors: 0, UdpInCsumErrors: 0, Udp6InCsumErrors: 0 });
  });

  test('a checksum that the sender left unfinished inside a tunnel is finished', async () => {
    const { client, server } = await routed({ offload: false });
    const tunnel = (remote: string, n: number) => `ip link add tunnel type vxlan id 1 remote ${remote} dstport 4789
      ip address add 10.9.0.${n}/24 dev tunnel; ip link set tunnel mtu 1400 up`;
    await Promise.all([client.sh(tunnel(address, 1)), server.sh(tunnel(clientAddress, 2))]);
    expect(await udpEcho(client, [0, 1, 1200], '10.9.0.2')).toEqual([0, 1, 1200]);
    await expectWholeTransfers(client, '10.9.0.2');
  });

  test('the datagrams of a burst from the packet driver each get their checksum', async () => {
    await addVethPair();
    const router = new Stack({ sysctl: FORWARDING });
    const server = await addHost(router, 2, { offload: false });
    await server.spawn(process.execPath, ['-e', SERVICES, payload.path]).waitForOutput(/ready/);
    await router.attach(packet({ name: 'eth0' }), { address: ['10.1.0.1/24', 'fd01::1/64'] });
    await sh(`ip address add ${clientAddress}/${layer === 'ip' ? '24' : '64 nodad'} dev wire
      ip route add ${address} via ${routerAddress}`);

    const socket = await burstingSocket('udp6');
    const sizes = [];
    socket.on('message', ({ length }) => sizes.push(length));
    socket.send(Buffer.alloc(407, 'x'), 7, layer === 'ip' ? `::ffff:${address}` : address);
    if (LOSES_UDP_BURSTS) {
      expect(await waitFor('the loss to be counted', () => router.interfaces()[2].counters.ifi_ierrors)).toBe(1);
      return;
    }
    await waitFor('the echoes', () => sizes.length === 3);
    expect(sizes).toEqual([200, 200, 7]);
  });
});
