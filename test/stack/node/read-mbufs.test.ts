import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';
import { m_copydata, m_freem, m_length, mbufStatistics } from '../../../mbuf/index.js';
import { closed, errorOf, simulate } from './hosts.js';

/** Gathers what a socket's chains hold, and frees them. */
function gather(socket) {
  const pieces: string[] = [];
  socket.readMbufs((chain) => {
    const bytes = Buffer.alloc(m_length(chain));
    m_copydata(chain, 0, bytes.length, bytes);
    m_freem(chain);
    pieces.push(String(bytes));
  });
  return pieces;
}

simulate('chains come in place of data, and then the end', async ({ connect }) => {
  const { socket, peer } = await connect();
  const pieces = gather(peer.on('data', expect.unreachable));
  socket.end('0123456789'.repeat(30_000));
  await once(peer, 'end');
  expect(pieces.join('')).toBe('0123456789'.repeat(30_000));
  expect(peer.bytesRead).toBe(300_000);
});

simulate('a chain can go straight to writeMbuf', async ({ connect }) => {
  const { socket, peer } = await connect();
  peer.readMbufs((chain) => peer.writeMbuf(chain) || peer.pause()).on('drain', () => peer.resume());
  const sent = Buffer.alloc(3 << 20, 'abcdefg');
  expect(sent.equals(await buffer(socket.end(sent)))).toBe(true);
});

simulate('what the stream had read ahead comes first', async ({ network, connect }) => {
  const { socket, peer } = await connect();
  socket.write('early ');
  await network.sleep(50);
  const pieces = gather(peer);
  socket.end('late');
  await once(peer, 'end');
  expect(pieces).toEqual(['early ', 'late']);
});

simulate('pause holds back chains and the end, and closes the window', async ({ network, client, connect }) => {
  const { socket, peer } = await connect();
  const pieces = gather(peer);
  peer.pause();
  socket.end(Buffer.alloc(2 << 20, 'x'));
  await network.sleep(5000);
  expect([pieces, peer.readableEnded, client.sockets()[0].tcp.sendWindow]).toEqual([[], false, 0]);
  await once(peer.resume(), 'end');
  expect(pieces.join('')).toHaveLength(2 << 20);
});

simulate('the handler owns a chain beyond the life of the socket', async ({ network, connect }) => {
  const { socket, peer } = await connect();
  socket.write('kept');
  const chain = await new Promise((resolve) => peer.readMbufs(resolve));
  await closed(peer.destroy());
  await network.sleep(1000);
  expect(mbufStatistics().pools.some(({ inUse }) => inUse > 0)).toBe(true);
  expect(m_length(chain)).toBe(4);
  m_freem(chain);
});

simulate('a reset is an error, and a bad handler throws', async ({ connect }) => {
  const { socket, peer } = await connect();
  expect(() => peer.readMbufs()).toThrow('"handler"');
  gather(peer);
  socket.resetAndDestroy();
  expect((await errorOf(peer)).code).toBe('ECONNRESET');
});
