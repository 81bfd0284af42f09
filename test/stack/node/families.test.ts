// When IPv6 comes on, and who hears a group.
import { once } from 'node:events';
import os from 'node:os';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { CLIENT, errorOf, SERVER, simulate } from './hosts.js';

const GROUP = '232.1.2.3';
const addressesOf = (stack) => stack.interfaces().map(({ addresses }) => addresses);
const mirror = (stack) => stack.net.createServer((socket) => socket.end(socket.remoteAddress));

simulate('a program that does not ask for IPv6 sees none', async ({ server, client }) => {
  const listeners = [mirror(server).listen(7), mirror(server).listen(8, '::')];
  await once(listeners[1], 'listening');
  expect(listeners.map((each) => each.address().address)).toEqual(['0.0.0.0', '0.0.0.0']);
  const found = ['::1', 'fd00::1', SERVER].map((address) => ({ address, family: address === SERVER ? 4 : 6 }));
  const lookup = (_host, _options, done) => done(null, found);
  for (const autoSelectFamily of [true, false]) {
    expect(await text(client.net.connect({ port: 8, host: 'both.test', lookup, autoSelectFamily }))).toBe(CLIENT);
  }
  expect((await errorOf(client.net.connect(7, 'fd00::1'))).code).toBe('EAFNOSUPPORT');
  expect(addressesOf(client)).toEqual([['127.0.0.1/8'], [`${CLIENT}/24`]]);
});

simulate('::1 and udp6 turn IPv6 on for the loopback interface alone', async ({ server, client }) => {
  mirror(server).listen(7);
  expect(await text(server.net.connect(7, '::1'))).toBe('::1');
  expect(await text(client.net.connect(7, SERVER))).toBe(CLIENT);
  await once(client.dgram.createSocket('udp6').bind(7), 'listening');
  expect(addressesOf(server)).toEqual([['127.0.0.1/8', '::1/128'], [`${SERVER}/24`]]);
  expect(addressesOf(client)).toEqual([['127.0.0.1/8', '::1/128'], [`${CLIENT}/24`]]);
});

simulate('a server that named no address takes IPv6 once that is on', async ({ server, client }) => {
  mirror(server).listen(7);
  mirror(server).listen(8, '0.0.0.0');
  const give = (stack, address) => stack.addAddress(stack.interfaces()[1].name, address);
  await Promise.all([give(server, 'fd00::1/64'), give(client, 'fd00::2/64')]);
  expect(await text(client.net.connect(7, 'fd00::1'))).toBe('fd00::2');
  expect((await errorOf(client.net.connect(8, 'fd00::1'))).code).toBe('ECONNREFUSED');
});

simulate('a group is heard by its members, from the sources that they name', async ({ network, server, client }) => {
  const heard: string[] = [];
  const [member, sender, other] = await Promise.all(
    [server, client, network.host('10.0.0.3/24')].map(async (stack) => {
      const socket = stack.dgram.createSocket('udp4', (_data, { address }) => heard.push(address)).bind(7);
      await once(socket, 'listening');
      return socket;
    }),
  );
  const hears = async (...senders) => {
    for (const socket of senders) socket.send('x', 7, GROUP);
    await network.sleep(100);
    return heard.splice(0).sort();
  };
  expect(await hears(sender)).toEqual([]);
  member.addSourceSpecificMembership(CLIENT, GROUP);
  expect(await hears(sender, other)).toEqual([CLIENT]);
  member.dropSourceSpecificMembership(CLIENT, GROUP);
  member.addMembership(GROUP);
  expect(await hears(member, sender, other)).toEqual([SERVER, CLIENT, '10.0.0.3']);
  member.setMulticastLoopback(false);
  sender.setMulticastTTL(0);
  expect(await hears(member, sender, other)).toEqual(['10.0.0.3']);
  member.dropMembership(GROUP);
  expect(await hears(other)).toEqual([]);
});

simulate('a link-local source needs no zone, and takes the place of any source', async ({ network }) => {
  const heard: string[] = [];
  const [member, ...senders] = await Promise.all(
    ['fe80::1', 'fe80::2', 'fe80::3'].map(async (address, index) => {
      const socket = network
        .host(`${address}/64`)
        .dgram.createSocket('udp6', (_data, from) => heard.push(from.address));
      await once(socket.bind(7, index === 0 ? '::' : address), 'listening');
      return socket;
    }),
  );
  const hears = async () => {
    for (const socket of senders) socket.send('x', 7, 'ff32::7%sim0');
    await network.sleep(100);
    return heard.splice(0);
  };
  member.addMembership('ff32::7', '::%sim0');
  member.addSourceSpecificMembership('fe80::2', 'ff32::7', '::%sim0');
  expect(await hears()).toEqual(['fe80::2%sim0']);
  member.dropSourceSpecificMembership('fe80::2%sim0', 'ff32::7', '::%sim0');
  expect(await hears()).toEqual([]);
});

simulate("within use, the interfaces are the stack's", ({ server }) => {
  const { name, mac } = server.interfaces()[1];
  expect(server.use(() => os.networkInterfaces())[name]).toEqual([
    { address: SERVER, netmask: '255.255.255.0', family: 'IPv4', mac, internal: false, cidr: `${SERVER}/24` },
  ]);
  expect(os.networkInterfaces()[name]).toBeUndefined();
});
