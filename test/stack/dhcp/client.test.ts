import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Stack } from '../../../index.js';
import { m_freem } from '../../../mbuf/index.js';
import { buildDhcp, MessageType, Option, readDhcp, uint16, words } from '../../../stack/dhcp/message.js';
import { Mac } from '../../../stack/net/mac.js';
import { integer, IpHost } from '../../support/ip/host.js';
import { udp } from '../../support/ip/packets.js';
import { addresses, dhcpNetwork, EVERYONE, LEASED, SERVER } from './server.js';

const gaps = (heard) => heard.slice(1).map(({ at }, index) => (at - heard[index].at) / 1000);
const silence = () => undefined;

describe('getting a lease', () => {
  test('discovers, requests and probes, and only then uses the address', async () => {
    const { server, client, events, until, state, routes } = dhcpNetwork({ nameServers: addresses('10.0.0.3') });
    await until(0.9);
    const common = { from: '0.0.0.0', to: EVERYONE, ciaddr: '0.0.0.0', broadcast: true, xid: server.heard[0].xid };
    expect(server.heard).toMatchObject([
      { ...common, type: 'discover', requested: null, server: null },
      { ...common, type: 'request', requested: LEASED, server: SERVER, parameters: server.heard[0].parameters },
    ]);
    expect(state()).toMatchObject({ addresses: [], dhcp: { state: 'probing', lease: null } });
    expect(client.statistics().arp.requestsSent).toBe(3);
    await until(100);
    expect(events).toEqual([`1 s: added ${LEASED}/24`]);
    expect(routes()).toEqual(['10.0.0.0/24', `default via ${SERVER}`]);
    expect(client.dns.getServers()).toEqual(['10.0.0.3']);
    expect(state().dhcp).toMatchObject({ state: 'bound', lease: { server: SERVER, routers: [SERVER] } });
    expect(state().dhcp.lease.expiresInMs / 1000).toBeCloseTo(900, 1);
  });

  test('hears a server that answers by unicast, and afterwards nothing that is for another address', () => {
    const host = new IpHost();
    const link = host.attach({ address: 'dhcp' });
    const options = [
      [Option.serverId, addresses(SERVER)],
      [Option.leaseTime, words(1000)],
    ];
    const answer = (type, { data }, to = LEASED) => {
      const reply = buildDhcp({ ...readDhcp(data), type, yiaddr: integer(LEASED) }, options);
      link.input(udp(reply, { from: SERVER, to, fromPort: 67, port: 68 }));
    };
    const other = host.socket();
    host.wait(1);
    link.input(udp('x', { from: SERVER, to: LEASED }));
    answer(MessageType.offer, link.take()[0]);
    const [request] = link.take();
    answer(MessageType.ack, request);
    host.wait(2000);
    answer(MessageType.ack, request, '10.0.0.51');
    expect([link.addresses(), other.texts(), host.drops()['ip.dropNotForUs']]).toEqual([[`${LEASED}/8`], [], 2]);
  });

  test('backs off from 4 to 64 seconds, and never gives up', async () => {
    const { server, until, state } = dhcpNetwork();
    const { answer } = server;
    server.answer = silence;
    await until(3000);
    const offsets = gaps(server.heard).map((gap, index) => gap - Math.min(4 * 2 ** index, 64));
    expect(Math.max(...offsets.map(Math.abs))).toBeLessThanOrEqual(1);
    expect(new Set(offsets).size).toBeGreaterThan(40);
    server.answer = answer;
    await until(3070);
    const [discover, request] = server.heard.slice(-2);
    expect([discover.secs, request.secs]).toEqual([Math.floor(discover.at / 1000), discover.secs]);
    expect(state().address).toBe(`${LEASED}/24`);
  });

  test('starts over after four requests', async () => {
    const { server, until } = dhcpNetwork();
    server.answer = ({ type }) => type === 'discover' && 'offer';
    await until(65);
    expect(server.heard.map(({ type }) => type[0]).join('')).toMatch(/^drrrrdr/);
  });

  test('a server that refuses what it offers causes no storm', async () => {
    const { server, until } = dhcpNetwork();
    server.answer = ({ type }) => (type === 'discover' ? 'offer' : 'nak');
    await until(600);
    expect(server.heard.length).toBeGreaterThan(20);
    expect(server.heard.length).toBeLessThan(32);
  });

  test('declines an address that a neighbour has, and waits ten seconds', async () => {
    const { network, server, events, until } = dhcpNetwork();
    network.host(`${LEASED}/24`);
    await until(5);
    expect(server.take()[2]).toMatchObject({ type: 'decline', from: '0.0.0.0', requested: LEASED, server: SERVER });
    server.address = '10.0.0.51';
    await until(20);
    expect(events).toEqual(['11 s: added 10.0.0.51/24']);
  });

  test('declines an address that a neighbour is probing for', async () => {
    const { network, events, until, client } = dhcpNetwork();
    network.host('dhcp');
    await until(0.9);
    expect([events, client.statistics().dhcp.conflicts]).toEqual([[], 1]);
  });

  test('sends from 0.0.0.0 beside a fixed address, and leaves the default route to `gateway`', async () => {
    const { server, until, routes } = dhcpNetwork({}, { address: ['10.9.0.2/24', 'dhcp'], gateway: '10.9.0.1' });
    await until(2);
    expect(server.heard.map(({ from }) => from)).toEqual(['0.0.0.0', '0.0.0.0']);
    expect(routes()).toEqual(['10.9.0.0/24', '10.0.0.0/24', 'default via 10.9.0.1']);
  });

  test('drops and counts what is malformed, unusable or not its own', async () => {
    const { server, client, until, state } = dhcpNetwork();
    server.answer = silence;
    await until(0.1);
    server.send(Buffer.alloc(300));
    server.reply('offer', { xid: 1 });
    server.reply('offer', { chaddr: Mac.parse('02:00:00:00:00:99', 'mac') });
    server.reply('ack');
    server.reply('offer', { yiaddr: -1 });
    await until(0.2);
    server.reply('offer');
    await until(0.3);
    server.options.serverId = addresses('10.0.0.9');
    server.reply('nak');
    server.reply('ack');
    await until(2);
    expect(client.statistics().dhcp).toMatchObject({ dropMalformed: 1, dropUnexpected: 5, dropUnusable: 1 });
    expect(state().dhcp.state).toBe('requesting');
  });

  test('`attach` waits until its signal ends the wait', async () => {
    const stack = new Stack();
    onTestFinished(() => stack.close());
    const device = { name: 'eth0', mtu: 1500, hwassist: 0, transmit: (m) => (m_freem(m), 'sent'), close() {} };
    const attached = stack.attach({ open: () => device }, { address: 'DHCP', signal: AbortSignal.timeout(5) });
    await expect(attached).rejects.toMatchObject({ name: 'TimeoutError' });
    expect([stack.interfaces().length, stack.sockets()]).toEqual([1, []]);
  });

  test('discovers again at once when the link comes up', () => {
    const host = new IpHost();
    const link = host.attach({ address: 'dhcp' });
    host.wait(100_000);
    link.take();
    link.port.linkChanged({ up: true });
    host.settle();
    host.wait(1);
    expect(link.take()).toMatchObject([{ port: 67, valid: true }]);
  });
});

describe('keeping it', () => {
  test('renews with its server at T1', async () => {
    const { server, until, events } = dhcpNetwork();
    await until(1200);
    const renewal = { type: 'request', from: LEASED, to: SERVER, ciaddr: LEASED, requested: null, server: null };
    expect(server.heard.slice(2)).toMatchObject([renewal, renewal]);
    expect(gaps(server.heard.slice(1)).map(Math.round)).toEqual([500, 500]);
    expect(events).toHaveLength(1);
  });

  test('halves its waits, rebinds at T2, and at the end resets its connections', async () => {
    const { network, host, server, client, until, story, events, routes } = dhcpNetwork({
      nameServers: addresses(SERVER),
      mtu: uint16(1400),
    });
    await until(2);
    const accepted = once(host.net.createServer().listen(7), 'connection');
    const socket = client.net.connect(7, SERVER);
    const [peer] = await network.run(() => accepted);
    const errors = [socket, peer].map((end) => once(end, 'error').then(([{ code }]) => code));
    server.answer = silence;
    story();
    await until(1001);
    const renewals = ['500', '688', '781', '841'].map((at) => `${at} request`);
    const rebindings = ['875', '938', '998'].map((at) => `${at} request to all`);
    expect(story()).toEqual([...renewals, ...rebindings, '1000 discover to all']);
    expect(events.at(-1)).toBe(`1000 s: removed ${LEASED}/24`);
    expect(await Promise.all(errors)).toEqual(['ENETDOWN', 'ECONNRESET']);
    expect([routes(), client.dns.getServers(), client.interfaces()[1].mtu]).toEqual([[], [], 1500]);
  });

  test('takes up with another server when it rebinds', async () => {
    const { server, until, state, events } = dhcpNetwork();
    await until(2);
    server.answer = ({ to }) => to === EVERYONE && 'ack';
    server.options.serverId = addresses('10.0.0.9');
    await until(1100);
    expect([state().dhcp.lease.server, events.length]).toEqual(['10.0.0.9', 1]);
  });

  test('keeps the settings that a renewal leaves out, and takes those that it changes', async () => {
    const { server, client, until, state, routes, events } = dhcpNetwork({
      nameServers: addresses('10.0.0.3'),
      domainName: Buffer.from('lan'),
      mtu: uint16(1400),
    });
    await until(2);
    const before = { ...state().dhcp.lease, expiresInMs: expect.closeTo(900_000, -2) };
    server.options = {};
    await until(600);
    expect(state()).toMatchObject({ mtu: 1400, dhcp: { lease: before } });
    server.options = { router: addresses('10.0.0.9'), nameServers: addresses('10.0.0.4') };
    await until(1100);
    expect([routes(), client.dns.getServers()]).toEqual([['10.0.0.0/24', 'default via 10.0.0.9'], ['10.0.0.4']]);
    expect(events).toHaveLength(1);
  });

  test.each(['nak', 'ack'])('moves when a renewal gets an %s, and the server has another address', async (verdict) => {
    const { server, until, events } = dhcpNetwork();
    await until(2);
    server.address = '10.0.0.51';
    server.answer = ({ type, ciaddr }) => (ciaddr === LEASED ? verdict : type === 'discover' ? 'offer' : 'ack');
    await until(510);
    expect(events.slice(1)).toEqual([`500 s: removed ${LEASED}/24`, '501 s: added 10.0.0.51/24']);
  });

  test.each([
    ['T1 above T2', { renewalTime: words(900), rebindingTime: words(700) }, 400],
    ['T1 and T2 beyond the lease', { renewalTime: words(2000), rebindingTime: words(3000) }, 500],
    ['T1 and T2 of 0', { renewalTime: words(0), rebindingTime: words(0) }, 500],
    ['a T1 of its own', { renewalTime: words(30) }, 30],
    ['a lease of two seconds', { leaseTime: words(2) }, 1],
    ['a lease of a year', { leaseTime: words(31_536_000) }, 15_768_000],
    ['the longest lease', { leaseTime: words(0xffff_fffe) }, 0x7fff_ffff],
  ])('renews in time with %s', async (_, options, seconds) => {
    const { until, story, events } = dhcpNetwork(options);
    await until(2.4 * seconds);
    expect(story().slice(2)).toEqual([`${seconds} request`, `${2 * seconds} request`]);
    expect(events).toHaveLength(1);
  });

  test('never renews a lease that is for ever', async () => {
    const { until, story, state } = dhcpNetwork({ leaseTime: words(0xffff_ffff) });
    await until(2 ** 33);
    expect(story()).toHaveLength(2);
    expect(state().dhcp).toMatchObject({ state: 'bound', lease: { expiresInMs: null } });
  });

  test('gets a new lease if the program has removed the address', async () => {
    const { client, until, events } = dhcpNetwork();
    await until(2);
    client.removeAddress('sim0', LEASED);
    await until(510);
    expect(events.at(-1)).toBe(`501 s: added ${LEASED}/24`);
  });
});

describe('when the link comes back', () => {
  async function replugged(answer) {
    const world = dhcpNetwork();
    await world.until(100);
    world.server.take();
    world.server.answer = answer;
    world.replug();
    await world.until(200);
    return world;
  }

  test('it asks whether its address still holds', async () => {
    const { server, events } = await replugged(() => 'ack');
    expect(server.heard).toMatchObject([{ type: 'request', from: '0.0.0.0', requested: LEASED, server: null }]);
    expect(events).toHaveLength(1);
  });

  test('it keeps the lease if nobody says', async () => {
    const { server, state } = await replugged(silence);
    expect([server.heard.length, state().dhcp.state]).toEqual([4, 'bound']);
  });

  test('it gives the address up on another network', async () => {
    const { events } = await replugged(({ type }) => type === 'request' && 'nak');
    expect(events.at(-1)).toBe(`100 s: removed ${LEASED}/24`);
  });
});

test.each([
  ['to the server, whose MAC it knows', SERVER],
  ['to all, for want of that', EVERYONE],
])('releases the lease on a clean stop: %s', async (_, to) => {
  const { network, server, client, until } = dhcpNetwork();
  await until(2);
  if (to === SERVER) await network.run(() => client.ping(SERVER));
  await network.run(() => client.close());
  await until(3);
  expect(server.heard.slice(2)).toMatchObject([
    { type: 'release', to, ciaddr: LEASED, server: SERVER, parameters: [] },
  ]);
});
