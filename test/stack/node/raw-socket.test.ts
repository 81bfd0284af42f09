import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { pattern } from '../../support/tcp/wire.js';
import { createNetwork } from '../../drivers/sim/support.js';

const EXPERIMENTAL = 253;

function pair() {
  const network = createNetwork();
  const [here, there] = [1, 2].map((n) => network.host([`10.0.0.${n}/24`, `fd00::${n}/64`]));
  return { network, here, there };
}

const sent = (socket, ...rest) =>
  new Promise((resolve) => socket.send(...rest, (error, bytes) => resolve(error?.code ?? bytes)));

describe.each([
  { family: 4, icmp: 1, echo: 8, reply: 0, from: '10.0.0.1', to: '10.0.0.2', other: 'fd00::2', layer: 'ip' },
  { family: 6, icmp: 58, echo: 128, reply: 129, from: 'fd00::1', to: 'fd00::2', other: '10.0.0.2', layer: 'ip6' },
])('over IPv$family', ({ family, icmp, echo, reply, from, to, other, layer }) => {
  test('an echo request gets its checksum, and its reply comes without the IP header', async () => {
    const { network, here } = pair();
    const socket = here.raw.createSocket({ family, protocol: icmp });
    const replies = [];
    socket.on('message', (message, info) => message[0] === reply && replies.push([[...message.subarray(4)], info]));
    socket.send(Buffer.of(echo, 0, 0, 0, 1, 2, 3, 4, 5), to);
    await network.run(() => network.sleep(10));
    expect(replies).toEqual([[[1, 2, 3, 4, 5], { address: to, family: `IPv${family}`, size: 9, ttl: 64 }]]);
    expect(here.statistics()[family === 4 ? 'icmp' : 'icmp6'].dropUnexpectedReply).toBe(0);
  });

  test.each([0, 5000])(
    'every socket of another protocol gets a payload of %i bytes, with no error sent',
    async (size) => {
      const { network, here, there } = pair();
      const [sender, ...receivers] = [here, there, there].map(({ raw }) =>
        raw.createSocket({ family, protocol: EXPERIMENTAL }),
      );
      sender.setTTL(9);
      sender.send(pattern(0, size), 0, to);
      const heard = await network.run(() => Promise.all(receivers.map((socket) => once(socket, 'message'))));
      expect(heard).toMatchObject(Array(2).fill([pattern(0, size), { address: from, ttl: 9 }]));
      expect(there.statistics()[layer].dropUnknownProtocol).toBe(0);
    },
  );

  test('a closed socket hears no more, and its protocol is unknown again', async () => {
    const { network, here, there } = pair();
    const closed = there.raw.createSocket({ family, protocol: EXPERIMENTAL }).close();
    here.raw.createSocket({ family, protocol: EXPERIMENTAL }).send('x', to);
    await network.run(() => Promise.all([once(closed, 'close'), network.sleep(10)]));
    expect(there.statistics()[layer].dropUnknownProtocol).toBe(1);
    expect(() => closed.send('x', to)).toThrow(expect.objectContaining({ code: 'ERR_SOCKET_DGRAM_NOT_RUNNING' }));
  });

  test('what cannot be sent is an error, for the callback or else the socket', async () => {
    const socket = pair().here.raw.createSocket({ family, protocol: icmp });
    const far = family === 4 ? '10.9.9.9' : 'fd99::9';
    const sends = [
      [8, to],
      [7, to],
      [8, other],
      [8, far],
      [65_536, to],
    ];
    const outcomes = await Promise.all(sends.map(([size, address]) => sent(socket, Buffer.alloc(size), address)));
    expect(outcomes).toEqual([8, 'EINVAL', 'EINVAL', 'ENETUNREACH', 'EMSGSIZE']);
    socket.send(Buffer.alloc(8), far);
    expect(await once(socket, 'error')).toMatchObject([{ code: 'ENETUNREACH', address: far }]);
  });

  test('a flood fills a queue of 1024 packets', async () => {
    const { network, here } = pair();
    let count = 0;
    const socket = here.raw.createSocket({ family, protocol: EXPERIMENTAL }, () => count++);
    for (let n = 0; n < 3000; n++) socket.send('x', from);
    await network.run(() => network.sleep(1000));
    expect(count + here.statistics()[layer].dropRawQueueFull).toBe(3000);
    expect(count).toBeLessThan(1100);
  });
});

test.each([
  [{ family: 5, protocol: 1 }, /"family"/],
  [{ family: 4 }, /"protocol"/],
  [{ family: 4, protocol: 256 }, /"protocol"/],
  [{ family: 4, protocol: 6 }, /does not implement/],
  [{ family: 6, protocol: 44 }, /does not implement/],
])('%j is refused', (options, message) => {
  expect(() => pair().here.raw.createSocket(options)).toThrow(message);
});

test('an empty address and a wrong listener are refused at once', () => {
  const { raw } = pair().here;
  expect(() => raw.createSocket({ family: 4, protocol: EXPERIMENTAL }).send('x', '')).toThrow('"address"');
  expect(() => raw.createSocket({ family: 4, protocol: EXPERIMENTAL }, 5)).toThrow('"listener" must');
});

test('sockets close with their stack', async () => {
  const { here } = pair();
  const closed = once(here.raw.createSocket({ family: 'IPv4', protocol: 1 }), 'close');
  await here.close();
  expect(await closed).toEqual([]);
  expect(() => here.raw.createSocket({ family: 4, protocol: 1 })).toThrow('closed');
});

test('a narrow hop is discovered for a protocol that the stack does not implement', async () => {
  const network = createNetwork();
  const here = network.host('fd00::2/64');
  const there = network.host('fd01::2/64', { mtu: 1280 });
  network.router(['fd00::1/64', { address: 'fd01::1/64', mtu: 1280 }]);
  const [sender, receiver] = [here, there].map(({ raw }) => raw.createSocket({ family: 6, protocol: EXPERIMENTAL }));
  const heard = [];
  receiver.on('message', (message) => heard.push(message[0]));
  for (const attempt of [1, 2]) {
    sender.send(Buffer.alloc(1400, attempt), 'fd01::2');
    await network.run(() => network.sleep(100));
  }
  expect(heard).toEqual([2]);
});
