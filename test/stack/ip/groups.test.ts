import { describe, expect, test } from 'vitest';
import { join as joinGroup, leave as leaveGroup } from '../../../stack/udp/memberships.js';
import { integer, wired6 } from '../../support/ip/host.js';
import { address6, address6At, groupMac, icmp6, ROUTER_ALERT, udp6 } from '../../support/ip/ipv6-packets.js';
import { addressAt, corrupt, IGMP, ip, join, udp, withChecksum } from '../../support/ip/packets.js';
import { address } from '../../support/tcp/wire.js';

const RECORD_TYPES = [null, 'is in', 'is ex', 'to in', 'to ex', 'allow', 'block'];

const igmp = (type, time, group, body, fields) =>
  ip(IGMP, withChecksum(join((type << 8) | time, 0, address(group), body), 2), {
    to: group === '0.0.0.0' ? '224.0.0.1' : group,
    toMac: '01:00:5e:00:00:01',
    ttl: 1,
    ...fields,
  });

const mld = (type, ms, group, body, fields) =>
  icmp6(type, 0, join(address6(group), body), {
    from: 'fe80::2',
    to: group === '::' ? 'ff02::1' : group,
    ttl: 1,
    headers: [ROUTER_ALERT],
    rest: ms * 0x1_0000,
    ...fields,
  });

const IPV4 = {
  name: 'igmp',
  group: '239.1.2.3',
  mac: '01:00:5e:01:02:03',
  nthGroup: (n) => `239.2.${n >> 8}.${n & 0xff}`,
  hosts: ['10.0.0.2', '10.0.0.3'],
  routers: { current: '224.0.0.22', older: '224.0.0.2' },
  types: { current: 0x22, older: 0x16, leave: 0x17 },
  alert: { options: [0x94, 4, 0, 0] },
  size: 4,
  addressAt,
  datagram: (text, fields) => udp(text, { toMac: IPV4.mac, ...fields }),
  query: ({ group = '0.0.0.0', ms = 1000, sources = [], count = sources.length, older = false, ...fields } = {}) =>
    igmp(0x11, ms / 100, group, older ? join() : join(0x027d, count, ...sources.map(address)), fields),
  olderReport: (group) => igmp(0x16, 0, group, join()),
};

const IPV6 = {
  name: 'mld',
  group: 'ff05::1:3',
  mac: groupMac('ff05::1:3'),
  nthGroup: (n) => `ff05::2:${n}`,
  hosts: ['fd00::2', 'fd00::3'],
  routers: { current: 'ff02::16', older: 'ff02::2' },
  types: { current: 143, older: 131, leave: 132 },
  alert: { routerAlert: true, from: expect.stringMatching(/^fe80:/) },
  size: 16,
  addressAt: address6At,
  datagram: udp6,
  query: ({ group = '::', ms = 1000, sources = [], count = sources.length, older = false, ...fields } = {}) =>
    mld(130, ms, group, older ? join() : join(0x027d, count, ...sources.map(address6)), fields),
  olderReport: (group) => mld(131, 0, group, join()),
};

function member(family) {
  const wire = wired6();
  const { host, link, layers, socket } = wire;
  const wish = (group, source) => ({ group: integer(group), source: source && integer(source) });
  const recordsIn = ({ data, rest }) => {
    let at = 0;
    return Array.from({ length: rest }, () => {
      const [type, count] = [RECORD_TYPES[data[at]], 1 + data.readUInt16BE(at + 2)];
      const addresses = Array.from({ length: count }, (_, n) => family.addressAt(data, at + 4 + n * family.size));
      at += 4 + count * family.size;
      return [type, ...addresses].join(' ');
    });
  };
  return {
    ...wire,
    join: (group = family.group, source, { endpoint } = socket) => joinGroup(layers.ip, endpoint, wish(group, source)),
    leave: (group = family.group, source) => leaveGroup(layers.ip, socket.endpoint, wish(group, source)),
    /** What is reported in the next seconds, but for the groups of our own addresses. */
    reports(seconds = 3) {
      host.wait(seconds * 1000);
      const older = ({ type, to }) => `${type === family.types.older ? 'report' : 'leave'} ${to}`;
      return link
        .take()
        .filter(({ type }) => Object.values(family.types).includes(type))
        .flatMap((frame) => (frame.type === family.types.current ? recordsIn(frame) : older(frame)))
        .filter((record) => !record.includes('ff02::1:ff'));
    },
  };
}

function joined(family, source) {
  const wire = member(family);
  wire.join(family.group, source);
  wire.reports();
  return wire;
}

const twice = (record) => [record, record];

describe.each([IPV4, IPV6])('$name', (family) => {
  const { group, hosts, query, datagram } = family;

  test('joining and leaving are each reported twice, and the device is told', () => {
    const { link, join, leave, reports } = member(family);
    join();
    expect(link.groups).toContain(family.mac);
    expect(reports()).toEqual(twice(`to ex ${group}`));
    leave();
    expect(link.groups).not.toContain(family.mac);
    expect(reports()).toEqual(twice(`to in ${group}`));
  });

  test('a report stays on the link, and asks routers to look at it', () => {
    const { link, join } = member(family);
    join();
    expect(link.take()).toMatchObject([{ to: family.routers.current, ttl: 1, valid: true, ...family.alert }]);
  });

  test('a group is left when its last socket closes', () => {
    const { host, layers, join, leave, reports } = joined(family);
    const other = host.socket({ address: '::', port: 8 });
    join(group, undefined, other);
    leave();
    expect(reports()).toEqual([]);
    layers.udp.close(other.endpoint);
    expect(reports()).toEqual(twice(`to in ${group}`));
  });

  test('only a member hears a group, and only from the sources that it has named', () => {
    const { link, socket, join, leave, reports } = member(family);
    const heard = () => (link.inputAll(hosts.map((from) => datagram(from, { from, to: group }))), socket.texts());
    expect(heard()).toEqual([]);
    join(group, hosts[0]);
    expect([heard(), reports()]).toEqual([[hosts[0]], twice(`allow ${group} ${hosts[0]}`)]);
    leave(group, hosts[0]);
    expect([heard(), reports()]).toEqual([[], twice(`block ${group} ${hosts[0]}`)]);
    join();
    expect(heard()).toEqual(hosts);
  });

  test('a datagram to a group has one hop, and comes back to our own members unless they decline', () => {
    const { link, socket } = joined(family);
    socket.send('one', group, 7);
    socket.endpoint.multicastLoopback = false;
    socket.send('two', group, 7);
    expect(link.take()).toMatchObject(['one', 'two'].map((text) => ({ text, ttl: 1, toMac: family.mac, valid: true })));
    expect(socket.texts()).toEqual(['one']);
  });

  test.each([
    ['about everything', {}, undefined, [`is ex ${group}`]],
    ['with no time to answer', { ms: 0 }, undefined, [`is ex ${group}`]],
    ['about our group', { group }, hosts[0], [`is in ${group} ${hosts[0]}`]],
    ['about some sources', { group, sources: hosts }, hosts[1], [`is in ${group} ${hosts[1]}`]],
    ['about sources that we do not want', { group, sources: [hosts[0]] }, hosts[1], []],
  ])('a query %s is answered within its time', (_, fields, source, expected) => {
    const { link, reports } = joined(family, source);
    link.input(query(fields));
    expect(reports(1)).toEqual(expected);
  });

  test('a flood of queries gets one answer', () => {
    const { link, reports } = joined(family);
    for (let n = 0; n < 1000; n++) link.input(query({ group, sources: [family.nthGroup(n)] }));
    expect(reports()).toEqual([`is ex ${group}`]);
  });

  test.each([
    ['that has come through a router', query({ ttl: 2 }), 'dropOffLink'],
    ['with fewer sources than it says', query({ group, count: 3 }), 'dropMalformed'],
    ['about everything, with sources', query({ sources: hosts }), 'dropMalformed'],
  ])('a query %s is a counted drop', (_, frame, counter) => {
    const { host, link, reports } = joined(family);
    link.input(frame);
    expect([reports(), host.drops()]).toEqual([[], { [`${family.name}.${counter}`]: 1 }]);
  });

  test('an older querier is spoken to in its version, until it has been silent for 260 seconds', () => {
    const { link, join, leave, reports } = joined(family);
    link.input(query({ older: true }));
    expect(reports()).toEqual([`report ${group}`]);
    leave();
    expect(reports(257)).toContain(`leave ${family.routers.older}`);
    join();
    expect(reports()).toEqual(twice(`to ex ${group}`));
  });

  test('an older querier is noted before the first group is joined', () => {
    const { link, join, reports } = member(family);
    link.input(query({ older: true }));
    join();
    expect(reports()).toEqual(twice(`report ${group}`));
  });

  test("to an older querier, another member's report speaks for us", () => {
    const { link, reports } = joined(family);
    link.inputAll([query({ older: true }), family.olderReport(group)]);
    expect(reports()).toEqual([]);
  });

  test('an interface has at most 1024 groups, whose report is cut to fit the link', () => {
    const { host, link, join, reports } = member(family);
    const own = family === IPV6 ? 2 : 0;
    const errors = Array.from({ length: 1025 - own }, (_, n) => join(family.nthGroup(n)));
    expect(errors.filter(Boolean)).toEqual(['ENOBUFS']);
    reports();
    link.input(query());
    expect([new Set(reports()).size, host.drops()]).toEqual([1024 - own, {}]);
  });

  test('groups are reported again when the link comes back', () => {
    const { host, link, reports } = joined(family);
    link.port.linkChanged({ up: true });
    host.settle();
    expect(reports()).toEqual(twice(`to ex ${group}`));
  });
});

test('a querier of IGMPv1 gets its own kind of report, and no leave', () => {
  const { host, link, leave } = joined(IPV4);
  link.input(IPV4.query({ older: true, ms: 0 }));
  host.wait(10_000);
  leave();
  host.wait(10_000);
  expect(link.take()).toMatchObject([{ type: 0x12, to: IPV4.group }]);
});

test.each([
  ['IGMP with a wrong checksum', IPV4, corrupt(IPV4.query(), -3), 'igmp.dropMalformed'],
  ['MLD from an address that is not link-local', IPV6, IPV6.query({ from: 'fd00::2' }), 'mld.dropOffLink'],
  ['MLD without a router alert', IPV6, IPV6.query({ headers: [] }), 'mld.dropOffLink'],
])('a query of %s is a counted drop', (_, family, frame, counter) => {
  const { host, link, reports } = joined(family);
  link.input(frame);
  expect([reports(), host.drops()]).toEqual([[], { [counter]: 1 }]);
});

test('a query about a link-local source is answered', () => {
  const { link, reports } = joined(IPV6, 'fe80::7');
  link.input(IPV6.query({ group: IPV6.group, sources: ['fe80::7'] }));
  expect(reports(1)).toEqual([`is in ${IPV6.group} fe80::7`]);
});
