import { describe, expect, test } from 'vitest';
import { addAddress } from '../../../stack/configuration/addresses.js';
import { describeNeighbours } from '../../../stack/reports.js';
import { IpHost, wired6 } from '../../support/ip/host.js';
import {
  advert,
  fragmentHeader,
  groupMac,
  icmp6,
  option,
  OVERRIDE,
  PEER6,
  SOLICITED,
  solicitation,
  solicitedNode,
  STACK6,
} from '../../support/ip/ipv6-packets.js';
import { ethernet, join, PEER_MAC, STACK_MAC } from '../../support/ip/packets.js';

const [OTHER, OTHER_MAC, NEW_MAC] = ['fd00::3', '02:00:00:00:00:03', '02:00:00:00:00:04'];
const [SOLICITATION, ADVERT] = [135, 136];

const macOf = (host, address) => describeNeighbours(host.layers).find((each) => each.address === address)?.mac;
const ofType = (link, wanted) => link.take().filter(({ type }) => type === wanted);

describe('a solicitation', () => {
  test('for us is answered, and its sender learnt', () => {
    const { host, link } = wired6();
    link.input(solicitation({ from: OTHER, fromMac: OTHER_MAC }));
    expect(link.take()).toMatchObject([
      {
        type: ADVERT,
        target: STACK6,
        mac: STACK_MAC,
        rest: SOLICITED | OVERRIDE,
        toMac: OTHER_MAC,
        ttl: 255,
        valid: true,
      },
    ]);
    expect(macOf(host, OTHER)).toBe(OTHER_MAC);
  });

  test('is used although it has an unknown option, and a link address of an odd length', () => {
    const { link } = wired6();
    const options = [option(200, 1, 2, 3, 4, 5), option(1, Buffer.alloc(14, 2))];
    link.input(solicitation({ from: OTHER, fromMac: OTHER_MAC, options }));
    expect(link.take()).toMatchObject([{ type: ADVERT, toMac: OTHER_MAC }]);
  });

  test('for another address, and an advert that we did not ask for, add no neighbour', () => {
    const { host, link } = wired6();
    link.inputAll([solicitation({ from: OTHER, target: 'fd01::1' }), advert({ target: OTHER })]);
    expect([link.take(), macOf(host, OTHER)]).toEqual([[], undefined]);
  });

  test('from a host that tests our address is answered to all', () => {
    const { link } = wired6();
    link.input(solicitation({ from: '::', mac: null }));
    expect(link.take()).toMatchObject([{ type: ADVERT, to: 'ff02::1', toMac: '33:33:00:00:00:01', rest: OVERRIDE }]);
  });

  test('from each of thousands leaves 1024 neighbours, and the one in use among them', () => {
    const { host, link, socket } = wired6();
    for (let n = 1; n <= 3000; n++) {
      link.input(solicitation({ from: `fd00::1:${n.toString(16)}`, fromMac: OTHER_MAC }));
      if (n % 100 === 0) socket.send('x', PEER6);
    }
    expect(describeNeighbours(host.layers).filter(({ address }) => address.includes(':'))).toHaveLength(1024);
    expect(macOf(host, PEER6)).toBe(PEER_MAC);
  });
});

test.each([
  ['a hop limit below 255', solicitation({ ttl: 254 }), 'dropOffLink'],
  ['a fragment header (RFC 6980)', solicitation({ headers: [fragmentHeader(0, false)] }), 'dropOffLink'],
  ['a code', solicitation({ code: 1 }), 'dropMalformed'],
  ['half a target', icmp6(SOLICITATION, 0, Buffer.alloc(8), { ttl: 255 }), 'dropMalformed'],
  ['an option of no length', solicitation({ options: [join(0x0100, 0, 0, 0)] }), 'dropMalformed'],
  ['an option that runs over', solicitation({ options: [join(0x0109, 0, 0, 0)] }), 'dropMalformed'],
  ['a group as its target', solicitation({ target: 'ff02::1' }), 'dropMalformed'],
  ['a link address, but no source', solicitation({ from: '::' }), 'dropMalformed'],
  ['no source, and to all nodes', solicitation({ from: '::', mac: null, to: 'ff02::1' }), 'dropMalformed'],
  ['the solicited flag, and to all nodes', advert({ to: 'ff02::1' }), 'dropMalformed'],
])('a message with %s is a counted drop', (_, frame, counter) => {
  const { host, link } = wired6();
  link.input(frame);
  expect([link.take(), host.drops()]).toEqual([[], { [`nd.${counter}`]: 1 }]);
});

describe('resolution', () => {
  test("asks the neighbour's own group, and sends what has waited in order", () => {
    const { link, socket } = wired6();
    for (const text of ['one', 'two']) socket.send(text, OTHER);
    const to = solicitedNode(OTHER);
    expect(link.take()).toMatchObject([
      {
        type: SOLICITATION,
        target: OTHER,
        from: STACK6,
        to,
        toMac: groupMac(to),
        mac: STACK_MAC,
        ttl: 255,
        valid: true,
      },
    ]);
    link.input(advert({ target: OTHER, fromMac: OTHER_MAC }));
    expect(link.take()).toMatchObject(['one', 'two'].map((text) => ({ text, toMac: OTHER_MAC })));
  });

  test('asks three times, and then the socket gets an error', () => {
    const { host, link, socket } = wired6();
    socket.connect(OTHER);
    socket.send('x', OTHER);
    host.wait(3000);
    expect([ofType(link, SOLICITATION).length, socket.endpoint.error]).toEqual([3, 'EHOSTUNREACH']);
  });

  test('takes a new MAC only from an advert that says "override", and never that of a group', () => {
    const { host, link } = wired6();
    link.inputAll([advert({ mac: NEW_MAC, flags: SOLICITED }), advert({ mac: '33:33:00:00:00:01' })]);
    expect(macOf(host, PEER6)).toBe(PEER_MAC);
    link.input(advert({ mac: NEW_MAC, flags: OVERRIDE, to: 'ff02::1' }));
    expect(macOf(host, PEER6)).toBe(NEW_MAC);
  });

  test('leaves a neighbour that has answered alone for a while, and then probes it where it was', () => {
    const { host, link, socket } = wired6();
    socket.send('x', PEER6);
    host.wait(45_000);
    expect(ofType(link, SOLICITATION)).toEqual([]);
    socket.send('x', PEER6);
    host.wait(8000);
    expect(ofType(link, SOLICITATION)).toMatchObject(Array(3).fill({ to: PEER6, toMac: PEER_MAC }));
    socket.send('x', PEER6);
    expect(link.take()).toMatchObject([{ type: SOLICITATION, to: solicitedNode(PEER6) }]);
  });
});

describe('a new address', () => {
  const tentative = () => {
    const wire = wired6();
    wire.layers.core.sysctl.set('net.inet6.ip6.dad_count', 1);
    return { ...wire, added: addAddress(wire.layers, 'test0', `${OTHER}/64`) };
  };

  test('is asked for from no address, used after a second of silence, and announced', async () => {
    const { host, link, added } = tentative();
    expect(ofType(link, SOLICITATION)).toMatchObject([
      { from: '::', to: solicitedNode(OTHER), target: OTHER, mac: null },
    ]);
    link.inputAll([solicitation({ target: OTHER }), icmp6(128, 0, join(), { to: OTHER })]);
    host.wait(999);
    expect(link.take().filter(({ from }) => from === OTHER)).toEqual([]);
    expect(host.socket({ address: OTHER, port: 8 }).bindError).toBe('EADDRNOTAVAIL');
    host.wait(1);
    await added;
    expect(ofType(link, ADVERT)).toMatchObject([{ target: OTHER, to: 'ff02::1' }]);
  });

  test.each([
    ['has it', advert({ target: OTHER, flags: OVERRIDE, to: 'ff02::1' })],
    ['tests it too', solicitation({ target: OTHER, from: '::', mac: null })],
  ])('is given up, with a warning, if a neighbour %s', async (_, frame) => {
    const { host, link, added } = tentative();
    link.input(frame);
    host.wait(2000);
    await expect(added).rejects.toMatchObject({ code: 'EADDRINUSE' });
    expect(link.addresses()).not.toContain(`${OTHER}/64`);
    expect(link.groups).not.toContain(groupMac(solicitedNode(OTHER)));
    expect(host.warnings).toMatchObject([{ address: OTHER }]);
  });

  test('is not put off by its own probe, when the link sends that back (RFC 7527)', async () => {
    const { host, link, added } = tentative();
    const [{ packet, toMac }] = ofType(link, SOLICITATION);
    link.input(ethernet(0x86dd, packet, { toMac }));
    host.wait(1000);
    await added;
    expect(link.addresses()).toContain(`${OTHER}/64`);
  });

  test('joins its group although it is not tested', () => {
    expect(wired6().link.groups).toEqual(expect.arrayContaining(['33:33:00:00:00:01', '33:33:ff:00:00:01']));
  });
});

test('an address in use is kept when a neighbour claims it', () => {
  const { host, link } = wired6();
  link.input(advert({ target: STACK6, flags: OVERRIDE, to: 'ff02::1' }));
  expect(link.addresses()).toContain(`${STACK6}/64`);
  expect(host.warnings).toMatchObject([{ address: STACK6, mac: PEER_MAC }]);
});

describe('the link-local address', () => {
  const attach = () => {
    const host = new IpHost();
    const link = host.attach({ address: `${STACK6}/64` });
    return { host, link, target: ofType(link, SOLICITATION).find(({ target }) => target.startsWith('fe80')).target };
  };

  test('is the same each time, and does not show the MAC (RFC 7217)', () => {
    expect(attach().target).toBe(attach().target);
    expect(attach().target).not.toContain('ff:fe00:1');
  });

  test('is another one if a neighbour has it', () => {
    const { host, link, target } = attach();
    link.input(advert({ target, flags: OVERRIDE, to: 'ff02::1' }));
    host.wait(2000);
    expect(link.addresses()).toEqual([`${STACK6}/64`, expect.stringMatching(/^fe80:/)]);
    expect(link.addresses()).not.toContain(`${target}/64`);
  });
});
