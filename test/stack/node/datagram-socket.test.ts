import { once } from 'node:events';
import { expect } from 'vitest';
import { configureMbufs } from '../../../mbuf/index.js';
import { CLIENT, errorOf, NOBODY, SERVER, simulate } from './hosts.js';

const send = (socket, ...args) => new Promise((resolve) => socket.send(...args, (error) => resolve(error?.code)));

simulate('broadcast needs leave, and the TTL goes on the wire', async ({ server, client }) => {
  const receiver = server.dgram.createSocket('udp4').bind(7);
  const sender = client.dgram.createSocket('udp4');
  expect(await send(sender, 'all', 7, '10.0.0.255')).toBe('EACCES');
  const capture = client.capture();
  sender.setBroadcast(true);
  sender.setTTL(3);
  sender.send('all', 7, '10.0.0.255');
  expect((await once(receiver, 'message'))[1].address).toBe(CLIENT);
  const [pcapHeaders, ethernetHeader, ttlOffset] = [24 + 16, 14, 8];
  expect(capture.read()[pcapHeaders + ethernetHeader + ttlOffset]).toBe(3);
});

simulate('the receive buffer is bounded', async ({ network, server }) => {
  let received = 0;
  const socket = server.dgram.createSocket({ type: 'udp4', recvBufferSize: 10_000 }, () => received++).bind(7);
  for (let count = 0; count < 50; count++) socket.send(Buffer.alloc(1000), 7);
  await network.sleep(10);
  expect(received).toBeLessThanOrEqual(10);
  expect(received + server.statistics().udp.dropBufferFull).toBe(50);
});

simulate('no memory is ENOBUFS, and no neighbour EHOSTUNREACH', async ({ client }) => {
  const socket = client.dgram.createSocket('udp4');
  socket.connect(7, NOBODY, () => socket.send('x'));
  expect((await errorOf(socket)).code).toBe('EHOSTUNREACH');
  configureMbufs({ allocationFailureRate: 1 });
  expect(await send(socket, 'x')).toBe('ENOBUFS');
});

simulate('what waits for bind is sent before a close, or told that it cannot be', async ({ server, client }) => {
  const receiver = server.dgram.createSocket('udp4').bind(7);
  const sender = client.dgram.createSocket('udp4').on('listening', () => sender.close());
  sender.send('queued', 7, SERVER);
  expect(String((await once(receiver, 'message'))[0])).toBe('queued');

  const rival = server.dgram.createSocket('udp4').on('error', () => {});
  expect(await send(rival.bind(7), 'x', 7)).toBe('EADDRINUSE');
  const cancelled = send(client.dgram.createSocket('udp4'), 'x', 7);
  await client.close();
  expect(await cancelled).toBe('ECANCELED');
});

simulate('block lists', async ({ network, server, client }) => {
  const list = new client.net.BlockList();
  list.addRange(SERVER, CLIENT);
  server.dgram.createSocket({ type: 'udp4', receiveBlockList: list }, expect.unreachable).bind(7);
  expect(await send(client.dgram.createSocket({ type: 'udp4', sendBlockList: list }), 'x', 7, SERVER)).toBe(
    'ERR_IP_BLOCKED',
  );
  client.dgram.createSocket('udp4').send('x', 7, SERVER);
  await network.sleep(100);
  expect(server.statistics().udp.delivered).toBe(1);
});

simulate("a send's callback finds its datagram sent, though more messages wait", async ({ server }) => {
  const sent = () => server.interfaces().find(({ name }) => name === 'lo0').counters.ifi_opackets;
  const socket = server.dgram.createSocket('udp4').bind(7);
  for (const text of 'abc') socket.send(text, 7);
  const sentAtCallback = new Promise((resolve) => {
    socket.once('message', () => socket.send('reply', 7, () => resolve(sent())));
  });
  expect(await sentAtCallback).toBe(4);
});
