import { describe, expect, test } from 'vitest';
import { describeNeighbours } from '../../../stack/reports.js';
import { IpHost, wired } from '../../support/ip/host.js';
import { arp, corrupt, EVERYONE, PEER, PEER_MAC, STACK, STACK_MAC, udp } from '../../support/ip/packets.js';

const [OTHER, OTHER_MAC] = ['10.0.0.3', '02:00:00:00:00:03'];
const ANNOUNCEMENT = { arp: 'request', toMac: EVERYONE, senderMac: STACK_MAC, from: STACK, to: STACK };
const known = ({ layers }) => describeNeighbours(layers).map(({ address }) => address);

test('an interface announces its address', () => {
  expect(new IpHost().attach().take()).toMatchObject([ANNOUNCEMENT]);
});

describe('input', () => {
  test('a request for us is answered, padded or not, and its sender learnt', () => {
    const { link, socket } = wired();
    link.input(Buffer.concat([arp({ from: OTHER, fromMac: OTHER_MAC })], 60));
    socket.send('x', OTHER);
    expect(link.take()).toMatchObject([
      { arp: 'reply', toMac: OTHER_MAC, senderMac: STACK_MAC, from: STACK, to: OTHER },
      { text: 'x', toMac: OTHER_MAC },
    ]);
  });

  test('a request for another, or a reply that we did not ask for, adds no neighbour', () => {
    const { host, link } = wired();
    link.inputAll([arp({ from: OTHER, to: PEER }), arp({ reply: true, from: OTHER })]);
    expect([link.take(), known(host)]).toEqual([[], [PEER]]);
  });

  test('any packet from a known neighbour updates it', () => {
    const { link, socket } = wired();
    link.input(arp({ fromMac: OTHER_MAC, to: PEER }));
    socket.send('x');
    expect(link.take()).toMatchObject([{ toMac: OTHER_MAC }]);
  });

  test('a probe for our address is answered, and its sender not learnt', () => {
    const { host, link } = wired();
    link.input(arp({ from: '0.0.0.0' }));
    expect(link.take()).toMatchObject([{ arp: 'reply', toMac: PEER_MAC, to: '0.0.0.0' }]);
    expect(known(host)).toEqual([PEER]);
  });

  test.each([
    ['too short', arp().subarray(0, 41), 'dropMalformed'],
    ['for other hardware', corrupt(arp(), 15), 'dropMalformed'],
    ['for another protocol', corrupt(arp(), 16), 'dropMalformed'],
    ['with other address lengths', corrupt(arp(), 18), 'dropMalformed'],
    ['of an unknown operation', corrupt(arp(), 21), 'dropMalformed'],
    ['from a group MAC', arp({ fromMac: EVERYONE }), 'dropBadSender'],
    ['from our own MAC', arp({ fromMac: STACK_MAC, from: STACK }), 'dropBadSender'],
    ...['127.0.0.1', '224.0.0.1', '10.0.0.255', '255.255.255.255'].map((from) => [
      `from ${from}`,
      arp({ from }),
      'dropBadSender',
    ]),
  ])('a packet %s is dropped and counted', (_, frame, counter) => {
    const { host, link } = wired();
    link.input(frame);
    expect([link.take(), host.drops()]).toEqual([[], { [`arp.${counter}`]: 1 }]);
  });

  test('a conflict draws a warning, and an announcement at most every ten seconds', () => {
    const { host, link, layers } = wired();
    const claim = () => (link.input(arp({ from: STACK, fromMac: OTHER_MAC })), link.take());
    expect(claim()).toMatchObject([ANNOUNCEMENT]);
    expect(host.warnings).toMatchObject([{ address: STACK, mac: OTHER_MAC, interface: 'test0' }]);
    host.wait(9999);
    expect(claim()).toEqual([]);
    host.wait(1);
    expect(claim()).toMatchObject([ANNOUNCEMENT]);
    expect([layers.ipv4.resolver.counters.conflicts, known(host)]).toEqual([3, [PEER]]);
  });
});

describe('resolution', () => {
  test('packets that wait for one neighbour are all sent, in order, after one request', () => {
    const { link, socket } = wired();
    for (const text of 'abc') socket.send(text, OTHER);
    expect(link.take()).toMatchObject([{ arp: 'request', toMac: EVERYONE, from: STACK, to: OTHER }]);
    link.input(arp({ reply: true, from: OTHER, fromMac: OTHER_MAC }));
    expect(link.take()).toMatchObject([...'abc'].map((text) => ({ text, toMac: OTHER_MAC, valid: true })));
  });

  test('a dead neighbour is asked three times, blocks nothing, and its socket gets an error', () => {
    const { host, link, socket } = wired();
    const waiting = host.socket({ port: 8 });
    waiting.connect(OTHER);
    waiting.send('lost', OTHER);
    socket.send('passes');
    host.wait(2999);
    expect(link.take().map((each) => each.text ?? each.arp)).toEqual(['request', 'passes', 'request', 'request']);
    expect(waiting.endpoint.error).toBe(null);
    host.wait(1);
    expect([waiting.endpoint.error, known(host)]).toEqual(['EHOSTUNREACH', [PEER]]);
    expect(host.drops()).toEqual({ 'arp.dropUnresolved': 1 });
  });

  test("one neighbour's queue is bounded", () => {
    const { host, socket } = wired({ sysctl: { 'net.link.ether.inet.maxhold': 2 } });
    expect([...'abc'].map((text) => socket.send(text, OTHER))).toEqual([null, null, 'ENOBUFS']);
    expect(host.drops()).toEqual({ 'arp.dropQueueFull': 1 });
  });

  test('when dead neighbours have filled the shared queue, a live one still gets its first packet', () => {
    const { link, socket } = wired();
    for (let count = 0; count < 2048; count++) socket.send('x', `10.0.0.${100 + (count % 16)}`);
    expect([socket.send('first', OTHER), socket.send('second', OTHER)]).toEqual([null, 'ENOBUFS']);
    link.input(arp({ reply: true, from: OTHER }));
    expect(link.take().at(-1)).toMatchObject({ text: 'first' });
  });

  test("a neighbour's MAC outlives the buffer that it came in", () => {
    const { link, socket } = wired();
    for (let count = 0; count < 100; count++) link.input(udp('x', { toMac: OTHER_MAC, fromMac: OTHER_MAC }));
    socket.send('x');
    expect(link.take()).toMatchObject([{ toMac: PEER_MAC }]);
  });
});

describe('ageing', () => {
  test('a neighbour that has been silent for a minute is used, and asked again five seconds later', () => {
    const { host, link, socket } = wired();
    host.wait(60_001);
    socket.send('a');
    socket.send('b');
    host.wait(5000);
    expect(link.take()).toMatchObject([{ text: 'a' }, { text: 'b' }, { arp: 'request', to: PEER }]);
    link.input(arp({ reply: true }));
    socket.send('c');
    expect(link.take()).toMatchObject([{ text: 'c' }]);
    host.wait(10_000);
    expect([link.take(), known(host)]).toEqual([[], [PEER]]);
  });

  test('if it then does not answer, it is forgotten', () => {
    const { host, socket } = wired();
    host.wait(60_001);
    socket.send('a');
    host.wait(7999);
    expect(known(host)).toEqual([PEER]);
    host.wait(1);
    expect(known(host)).toEqual([]);
  });

  test('an unused neighbour is forgotten after twenty minutes', () => {
    const { host, link, layers } = wired();
    host.wait(1_199_999);
    expect(known(host)).toEqual([PEER]);
    host.wait(1);
    expect([known(host), link.take(), layers.ipv4.resolver.counters.expired]).toEqual([[], [], 1]);
  });

  test('in a full table, a neighbour in use outlasts newer ones that are not', () => {
    const { host, link, socket, layers } = wired({ sysctl: { 'net.link.ether.inet.maxentries': 3 } });
    for (let last = 10; last < 20; last++) {
      socket.send('x');
      link.meet(`10.0.0.${last}`);
    }
    expect([known(host).sort(), layers.ipv4.resolver.counters.evicted]).toEqual([['10.0.0.18', '10.0.0.19', PEER], 8]);
  });
});
