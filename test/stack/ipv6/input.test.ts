import { describe, expect, test } from 'vitest';
import { CSUM_DATA_VALID } from '../../../mbuf/index.js';
import { wired, wired6 } from '../../support/ip/host.js';
import {
  datagram6,
  DESTINATION,
  FRAGMENT,
  fragmentHeader,
  fragments6,
  HOP_BY_HOP,
  ip6,
  PEER6,
  ROUTING,
  solicitation,
  STACK6,
  udp6,
  withOptions,
} from '../../support/ip/ipv6-packets.js';
import { corrupt, EVERYONE, join, TCP, UDP } from '../../support/ip/packets.js';
import { pattern } from '../../support/tcp/wire.js';

const PARAMETER_PROBLEM = 4;
const padding = withOptions(DESTINATION);

test('a stack that has not asked for IPv6 takes it for an unknown protocol', () => {
  const { host, link } = wired();
  link.inputAll([solicitation(), udp6('x', { to: 'ff02::1' })]);
  host.wait(10_000);
  expect([link.take(), link.addresses(), link.groups]).toEqual([[], ['10.0.0.1/24'], []]);
  expect(host.drops()).toEqual({ 'ethernet.dropUnknownType': 2 });
});

test("a datagram is delivered without the link's padding", () => {
  const { link, socket } = wired6();
  link.input(join(udp6('hello'), 0, 0));
  expect(socket.datagrams()).toEqual([{ data: Buffer.from('hello'), address: PEER6, port: 5000 }]);
});

test('a link-local sender is named with its zone, and answered there', () => {
  const { link, socket } = wired6();
  link.meet('fe80::2').input(udp6('hello', { from: 'fe80::2' }));
  const [{ address }] = socket.datagrams();
  expect([address, socket.send('back', address)]).toEqual(['fe80::2%test0', null]);
  expect(link.take()).toMatchObject([{ to: 'fe80::2', from: expect.stringMatching(/^fe80:/), valid: true }]);
});

test.each([
  ['half a header', udp6('x').subarray(0, 50), 'ip6.dropTooShort'],
  ['less than it says', udp6('x', { length: 10 }), 'ip6.dropTooShort'],
  ['another version', udp6('x', { version: 4 }), 'ip6.dropBadHeader'],
  ["another host's address", udp6('x', { to: 'fd00::3' }), 'ip6.dropOtherAddress'],
  ['the loopback address', udp6('x', { to: '::1' }), 'ip6.dropOtherAddress'],
  ['a group that we are not in', udp6('x', { to: 'ff02::fb' }), 'ip6.dropOtherAddress'],
  ["the interface's own group", udp6('x', { to: 'ff01::1' }), 'ip6.dropOtherAddress'],
  ['our address in a frame for all', udp6('x', { toMac: EVERYONE }), 'ip6.dropOtherAddress'],
  ['a group as its source', udp6('x', { from: 'ff02::1' }), 'ip6.dropBadSource'],
  ['no source', udp6('x', { from: '::' }), 'ip6.dropBadSource'],
  ['the loopback source', udp6('x', { from: '::1' }), 'ip6.dropBadSource'],
  ['our own source', udp6('x', { from: STACK6 }), 'ip6.dropBadSource'],
  ['an IPv4 source in disguise', udp6('x', { from: '::ffff:7f00:1' }), 'ip6.dropBadSource'],
  ['no next header', ip6(59, join()), 'ip6.dropUnknownProtocol'],
  ['no UDP checksum', udp6('x', { checksum: 0 }), 'udp.dropBadChecksum'],
  ['a wrong UDP checksum', corrupt(udp6('x'), -1), 'udp.dropBadChecksum'],
  ['an extension header cut short', ip6(DESTINATION, join(0x1101, 0, 0, 0)), 'ip6.dropTooShort'],
  ['an option that runs over', udp6('x', { headers: [withOptions(DESTINATION, 1, 9)] }), 'ip6.dropBadOptions'],
  ['an option that says "drop"', udp6('x', { headers: [withOptions(DESTINATION, 0x5e, 0)] }), 'ip6.dropBadOptions'],
])('a packet with %s is dropped in silence', (_, frame, counter) => {
  const { host, link, socket } = wired6();
  link.input(frame);
  expect([socket.texts(), link.take(), host.drops()]).toEqual([[], [], { [counter]: 1 }]);
});

describe('extension headers', () => {
  test('that ask for nothing are passed', () => {
    const { link, socket } = wired6();
    const spentRoute = [ROUTING, join(0x0400, 0, 0)];
    const unknown = withOptions(DESTINATION, 0, 0x1e, 3, 1, 2, 3, 1, 200, ...Array(200).fill(0));
    link.input(udp6('hello', { headers: [withOptions(HOP_BY_HOP), padding, spentRoute, unknown] }));
    expect(socket.texts()).toEqual(['hello']);
  });

  test("make an interface's plain sum worthless, since it may or may not cover them", () => {
    const { link, socket } = wired6();
    link.input(udp6('hello', { headers: [padding] }), { csum_flags: CSUM_DATA_VALID, csum_data: 0x1234 });
    expect(socket.texts()).toEqual(['hello']);
  });

  const long = withOptions(DESTINATION, 1, 250, ...Array(250).fill(0));
  test.each([
    ['an unknown option that must be reported', [withOptions(DESTINATION, 0, 0x9e, 0)], 2, 43, 'dropBadOptions'],
    ['a route with segments left', [[ROUTING, join(0x0001, 0, 0)]], 0, 42, 'dropSourceRoute'],
    ['hop-by-hop options that are not first', [padding, withOptions(HOP_BY_HOP)], 1, 40, 'dropBadChain'],
    ['two fragment headers', [fragmentHeader(0, false), fragmentHeader(0, false)], 1, 40, 'dropBadChain'],
    ['more than 1024 bytes', Array(5).fill(long), 7, 1064, 'dropBadChain'],
    ['more than eight headers', Array(9).fill(padding), 8, 104, 'dropBadChain'],
    ['more than eight options', [withOptions(DESTINATION, ...Array(9).fill([0x1e, 0]).flat())], 9, 58, 'dropBadChain'],
  ])('with %s draw an error that points there', (_, headers, code, rest, counter) => {
    const { host, link, socket } = wired6();
    link.input(udp6('x', { headers }));
    expect(link.take()).toMatchObject([{ type: PARAMETER_PROBLEM, code, rest, to: PEER6, valid: true }]);
    expect([socket.texts(), host.drops()]).toEqual([[], { [`ip6.${counter}`]: 1 }]);
  });

  test("an unknown option's type says whether a packet to a group draws the error", () => {
    const { link } = wired6();
    link.input(udp6('x', { to: 'ff02::1', headers: [withOptions(DESTINATION, 0xde, 0)] }));
    expect(link.take()).toEqual([]);
    link.input(udp6('x', { to: 'ff02::1', headers: [withOptions(DESTINATION, 0x9e, 0)] }));
    expect(link.take()).toMatchObject([{ type: PARAMETER_PROBLEM, code: 2, from: STACK6 }]);
  });

  test('an unknown protocol is pointed at where it is named', () => {
    const { link } = wired6();
    link.inputAll([ip6(253, join(1)), ip6(253, join(1), { headers: [padding] })]);
    expect(link.take()).toMatchObject([6, 40].map((rest) => ({ type: PARAMETER_PROBLEM, code: 1, rest })));
  });
});

describe('fragments', () => {
  const whole = datagram6(pattern(0, 4000));

  test('are joined in any order, with headers before and within them', () => {
    const { host, link, socket } = wired6();
    const inner = join(UDP << 8, padding[1], whole);
    link.inputAll(fragments6(DESTINATION, inner, 1232, { headers: [withOptions(HOP_BY_HOP)] }).reverse());
    expect([socket.datagrams()[0].data.equals(pattern(0, 4000)), host.drops()]).toEqual([true, {}]);
  });

  test('may add up to the largest payload', () => {
    const { link, socket } = wired6();
    link.inputAll(fragments6(UDP, datagram6(pattern(0, 65_527)), 1448));
    expect(socket.datagrams()[0].data.equals(pattern(0, 65_527))).toBe(true);
  });

  test('that overlap take their whole packet with them (RFC 5722)', () => {
    const { host, link, socket } = wired6();
    const [first, ...rest] = fragments6(UDP, whole, 1232);
    link.inputAll([first, ip6(UDP, whole.subarray(1224, 1240), { headers: [fragmentHeader(1224, true)] }), ...rest]);
    expect([socket.texts(), host.drops()]).toEqual([[], { 'ip6.dropOverlappingFragments': 2 }]);
  });

  test('are not disturbed by a whole packet with their id (RFC 6946)', () => {
    const { link, socket } = wired6();
    const [first, ...rest] = fragments6(UDP, whole, 1232);
    link.inputAll([first, udp6('atomic', { headers: [fragmentHeader(0, false)] }), ...rest]);
    expect(socket.datagrams().map(({ data }) => data.length)).toEqual([6, 4000]);
  });

  test.each([
    ['a first one without the whole transport header (RFC 7112)', TCP, 16, fragmentHeader(0, true), 3, 0],
    ['a length that is no multiple of 8', UDP, 12, fragmentHeader(0, true), 0, 4],
    ['an end beyond 65,535', UDP, 16, fragmentHeader(65_528, false), 0, 42],
  ])('with %s draw an error', (_, protocol, length, header, code, rest) => {
    const { host, link } = wired6();
    link.input(ip6(protocol, whole.subarray(0, length), { headers: [header] }));
    expect(link.take()).toMatchObject([{ type: PARAMETER_PROBLEM, code, rest }]);
    expect(host.drops()).toEqual({ 'ip6.dropBadFragment': 1 });
  });

  test('cannot hold further fragments', () => {
    const { host, link, socket } = wired6();
    link.inputAll(fragments6(FRAGMENT, join(UDP << 8, 0, 0, 2, whole), 1232));
    expect([socket.texts(), host.drops()]).toEqual([[], { 'ip6.dropBadChain': 1 }]);
  });

  test('wait a minute, and then the sender of a first one is told', () => {
    const { host, link } = wired6();
    link.inputAll([fragments6(UDP, whole, 1232)[0], fragments6(UDP, whole, 1232, { id: 2 })[1]]);
    host.wait(59_999);
    expect(link.take()).toEqual([]);
    host.wait(1);
    expect(link.take()).toMatchObject([{ type: 3, code: 1, to: PEER6, valid: true }]);
    expect(host.drops()).toEqual({ 'ip6.dropFragmentTimeout': 2 });
  });

  test('in a flood are held for 128 packets, and a whole one still gets through', () => {
    const { host, link, socket } = wired6();
    for (let id = 10; id < 1010; id++) link.input(fragments6(UDP, whole, 1232, { id })[1]);
    expect(host.drops()).toEqual({ 'ip6.dropFragmentLimit': 1000 - 128 });
    link.inputAll(fragments6(UDP, whole, 1232));
    expect(socket.datagrams()).toHaveLength(1);
  });
});
