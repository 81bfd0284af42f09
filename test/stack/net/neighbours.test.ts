// What both families' neighbour caches learn from TCP and from the link.
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { wired6 } from '../../support/ip/host.js';
import { PEER6 } from '../../support/ip/ipv6-packets.js';
import { PEER, STACK } from '../../support/ip/packets.js';
import { simulate } from '../node/hosts.js';

describe.each([
  { near: '10.1.0.1', far: '10.1.0.2', length: 24 },
  { near: 'fd01::1', far: 'fd01::2', length: 64 },
])('a connection to $far', ({ near, far, length }) => {
  const questionsOf = (stack) => stack.statistics().arp.requestsSent + stack.statistics().nd.solicitationsSent;

  async function connect(network) {
    const [client, server] = [near, far].map((address) => network.host(`${address}/${length}`, { delayMs: 1 }));
    server.net.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(7);
    const socket = client.net.connect(7, far);
    await once(socket, 'connect');
    return { client, server, socket };
  }

  simulate('that makes progress keeps its neighbour from being asked again', async ({ network }) => {
    const { client, socket } = await connect(network);
    const before = questionsOf(client);
    expect(before).toBeGreaterThan(0);
    for (let count = 0; count < 100; count++) {
      socket.write('x');
      await Promise.all([once(socket, 'data'), network.sleep(2000)]);
    }
    expect(questionsOf(client)).toBe(before);
  });

  simulate('that stalls finds a new MAC with its first time-outs', async ({ network }) => {
    const { server, socket } = await connect(network);
    await network.sleep(2000);
    network.partition(server);
    // Its announcements are lost.
    const successor = network.host(`${far}/${length}`, { loss: 1 });
    await network.sleep(3000);
    network.setLink(successor, { loss: 0 });
    const start = network.now;
    socket.write('x');
    expect((await once(socket, 'error'))[0].code).toBe('ECONNRESET');
    expect(network.now - start).toBeLessThan(2000);
  });
});

test('a link that comes up is told of our addresses twice, and its neighbours are asked for again', () => {
  const { host, link, socket } = wired6();
  link.port.linkChanged({ up: false });
  link.port.linkChanged({ up: true });
  host.settle();
  host.wait(2000);
  const sent = link.take();
  expect(sent.filter(({ arp, to }) => arp && to === STACK)).toHaveLength(2);
  expect(sent.filter(({ type, to }) => type === 136 && to === 'ff02::1')).toHaveLength(4);
  for (const peer of [PEER, PEER6]) socket.send('x', peer);
  expect(link.take()).toMatchObject([{ arp: 'request', to: PEER }, { type: 135 }]);
});
