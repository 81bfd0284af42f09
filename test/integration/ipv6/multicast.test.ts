// Groups of both families, against a Linux bridge that forwards them only to ports that have reported them.
import dgram from 'node:dgram';
import { once } from 'node:events';
import mdns from 'multicast-dns';
import { describe, expect, test } from 'vitest';
import { packet, tap } from '../../../index.js';
import { defer, HOST_ADDRESS, setKernel, sh, STACK_ADDRESS, waitFor } from '../support/index.js';
import { addVethPair } from '../support/stacks.js';
import { HOST_IPV6, ipv6Stack, STACK_IPV6 } from './support.js';

const address = [`${STACK_ADDRESS}/24`, `${STACK_IPV6}/64`];
const FAMILIES = [
  { type: 'udp4', group: '239.1.2.3', own: STACK_ADDRESS, host: HOST_ADDRESS, mac: '01:00:5e:01:02:03' },
  { type: 'udp6', group: 'ff05::1:2:3', own: '::%tap0', host: '::%br0', mac: '33:33:00:02:00:03' },
] as const;

async function bound(module, type: string, port: number): Promise<dgram.Socket> {
  const socket = module.createSocket({ type, ipv6Only: type === 'udp6' }).bind(port);
  defer(() => socket.close());
  await once(socket, 'listening');
  return socket;
}

/** Once it is a querier, it asks every second. Its times are in hundredths. */
async function addBridge(igmp: number, mld: number) {
  const versions = `mcast_igmp_version ${igmp} mcast_mld_version ${mld}`;
  const times = 'mcast_query_interval 100 mcast_startup_query_interval 20 mcast_query_response_interval 10';
  await sh(`ip link add br0 type bridge mcast_snooping 1 ${versions} ${times} mcast_last_member_interval 10`);
  defer(() => sh('ip link delete br0'));
  await setKernel('ipv6/conf/br0/accept_dad', 0);
  await sh(`ip address add ${HOST_ADDRESS}/24 dev br0; ip address add ${HOST_IPV6}/64 dev br0 nodad
    ip link set tap0 master br0; bridge link set dev tap0 mcast_flood off; ip link set br0 up`);
}

const members = async () => (await sh('bridge mdb show')).stdout.match(/(?<=port tap0 grp )\S+/g) ?? ([] as string[]);

describe.each([
  { igmp: 3, mld: 2 },
  { igmp: 2, mld: 1 },
])('with IGMPv$igmp and MLDv$mld', ({ igmp, mld }) => {
  test('the bridge learns of a group, learns it again by asking, forwards it, and hears the stack leave', async () => {
    const stack = await ipv6Stack(tap(), { address });
    await addBridge(igmp, mld);
    const sockets = await Promise.all(FAMILIES.map(({ type }) => bound(stack.dgram, type, 5000)));
    const untilMembers = (count: number) =>
      waitFor(`${count} groups`, async () => {
        const known = await members();
        return FAMILIES.filter(({ group }) => known.includes(group)).length === count;
      });
    FAMILIES.forEach(({ group, own }, index) => sockets[index].addMembership(group, own));
    await untilMembers(2);

    // The stack repeats a report once. After that, only a query brings another.
    await sh('ip link set br0 type bridge mcast_querier 1');
    for (let round = 0; round < 2; round++) {
      for (const { group } of FAMILIES) await sh(`bridge mdb del dev br0 port tap0 grp ${group}`);
      await untilMembers(2);
    }

    for (const [index, { type, group, host }] of FAMILIES.entries()) {
      const sender = await bound(dgram, type, 0);
      sender.setMulticastInterface(host);
      let heard = '';
      sockets[index].on('message', (message) => (heard = String(message)));
      await waitFor('a datagram', () => (sender.send(type, 5000, group), heard === type));
    }
    FAMILIES.forEach(({ group, own }, index) => sockets[index].dropMembership(group, own));
    await untilMembers(0);
  });
});

test("the packet driver keeps the interface's filter in step with the groups", async () => {
  await addVethPair();
  const stack = await ipv6Stack(packet({ name: 'eth0' }), { address });
  const filter = async () => (await sh('ip -0 maddress show eth0')).stdout;
  expect(await filter()).toContain('33:33:ff:00:00:02');
  for (const { type, group, own, mac } of FAMILIES) {
    const socket = await bound(stack.dgram, type, 5000);
    socket.addMembership(group, own.replace('tap0', 'eth0'));
    expect(await filter()).toContain(mac);
    socket.dropMembership(group, own.replace('tap0', 'eth0'));
    expect(await filter()).not.toContain(mac);
  }
});

test.each([
  { type: 'udp4', ip: '224.0.0.251', own: STACK_ADDRESS, host: HOST_ADDRESS },
  { type: 'udp6', ip: 'ff02::fb', own: '::%tap0', host: '::%tap0' },
])('multicast-dns on the stack answers a query from the host, over $type', async ({ type, ip, own, host }) => {
  const stack = await ipv6Stack(tap({ hostAddress: [`${HOST_ADDRESS}/24`, `${HOST_IPV6}/64`] }), { address });
  const common = { type, ip, bind: type === 'udp4' ? '0.0.0.0' : '::' };
  const responder = mdns({ ...common, interface: own, socket: stack.dgram.createSocket({ type, reuseAddr: true }) });
  const asker = mdns({ ...common, interface: host });
  defer(() => [responder, asker].forEach((each) => each.destroy()));
  responder.on('query', ({ questions }) => responder.respond([{ ...questions[0], data: STACK_IPV6 }]));
  await Promise.all([once(responder, 'ready'), once(asker, 'ready')]);
  asker.query('stack.local', 'AAAA');
  expect((await once(asker, 'response'))[0].answers).toMatchObject([{ name: 'stack.local', data: STACK_IPV6 }]);
});
