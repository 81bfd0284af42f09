import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { catchUncaught, closed, SERVER, simulate } from './hosts.js';

const thrower = (message: string) => () => {
  throw new Error(message);
};

simulate('exceptions surface as uncaught ones, and the connection goes on', async ({ network, server, client }) => {
  const uncaught = catchUncaught();
  const echo = (peer) => peer.pipe(peer) && peer.on('data', thrower('data'));
  server.net.createServer(echo).on('connection', thrower('connection')).listen(7);
  const socket = client.net.connect(7, SERVER);
  socket.write('one ');
  socket.on('connect', thrower('connect'));
  await network.sleep(100);
  expect(await text(socket.end('two'))).toBe('one two');
  expect(uncaught).toEqual(['connect', 'connection', 'data', 'data']);
});

simulate('a write callback that throws does not lose close', async ({ connect }) => {
  const uncaught = catchUncaught();
  const { socket, peer } = await connect();
  peer.on('error', () => {});
  socket.write(Buffer.alloc(8 << 20), thrower('callback'));
  await closed(socket.destroy());
  await new Promise(setImmediate);
  expect(uncaught).toEqual(['callback']);
});

simulate('a message handler that throws loses no datagram', async ({ network, server, client }) => {
  const uncaught = catchUncaught();
  server.dgram.createSocket('udp4', (message) => thrower(String(message))()).bind(7);
  const sender = client.dgram.createSocket('udp4');
  for (const message of 'abc') sender.send(message, 7, SERVER);
  await network.sleep(100);
  expect(uncaught).toEqual(['a', 'b', 'c']);
});

const ACTIONS = {
  'destroy both ends': ({ sockets }) => sockets.forEach((socket) => socket.destroy()),
  'close both stacks': ({ network }) => network.close(),
  'detach both interfaces': ({ server, client }) => [server, client].map((stack) => stack.detach('sim0')),
};

for (const [action, act] of Object.entries(ACTIONS)) {
  for (const name of ['connect', 'data', 'drain', 'finish', 'end']) {
    simulate(`a handler of ${name} may ${action}`, async ({ network, server, client }) => {
      const sockets = [];
      const track = (socket) => (sockets.push(socket), socket.on('error', () => {}));
      server.net.createServer((peer) => track(peer).pipe(peer)).listen(7);
      const socket = track(client.net.connect(7, SERVER)).resume();
      const acted = once(
        socket.once(name, () => act({ network, server, client, sockets })),
        name,
      );
      socket.write(Buffer.alloc(200_000));
      socket.once('drain', () => socket.end());
      await Promise.all([acted, closed(socket)]);
      await network.sleep(1000);
      expect(sockets.filter((each) => !each.destroyed)).toEqual([]);
    });
  }
}
