import { isIPv4, isIPv6 } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  formatAddress,
  formatPrefix,
  parseAddress,
  parseHostPrefix,
  parsePrefix,
  readAddress,
} from '../../../stack/net/address-text.js';
import { broadcastOf, networkOf } from '../../../stack/net/address.js';
import { Mac } from '../../../stack/net/mac.js';

test('every address survives being written and read', () => {
  fc.assert(
    fc.property(fc.integer(), (address) => readAddress(formatAddress(address)) === address),
    { seed: 1 },
  );
});

test('text is an address exactly if Node says so', () => {
  const octet = fc.constantFrom('0', '1', '10', '99', '255', '7', '200', '256', '00', '01', '', '-1', 'a', '1 ');
  const text = fc.array(octet, { minLength: 3, maxLength: 5 }).map((octets) => octets.join('.'));
  fc.assert(
    fc.property(text, (each) => (readAddress(each) !== null) === isIPv4(each)),
    { seed: 1, numRuns: 3000 },
  );
});

test('an IPv6 address in any form is written as URL writes it', () => {
  const group = fc.oneof(fc.constant('0'), fc.constantFrom('0000', '1', '00aB', 'FFFE'));
  const written = fc.oneof(
    fc.ipV6(),
    fc.array(group, { minLength: 8, maxLength: 8 }).map((groups) => groups.join(':')),
  );
  fc.assert(
    fc.property(written, (text) => {
      const { hostname } = new URL(`http://[${text}]`);
      fc.pre(!hostname.startsWith('[::ffff:'));
      expect(`[${formatAddress(parseAddress(text, 'address'))}]`).toBe(hostname);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test('text is an IPv6 address exactly if Node says so', () => {
  const piece = fc.constantFrom('1', '1', '0', 'abcd', 'F', '', '', '12345', 'g', '1.2.3.4', '1.2.3', '01.2.3.4');
  const text = fc.array(piece, { minLength: 2, maxLength: 9 }).map((pieces) => pieces.join(':'));
  fc.assert(
    fc.property(text, (each) => (readAddress(each) !== null) === isIPv6(each)),
    { seed: 1, numRuns: 10_000 },
  );
});

test.each([
  ['::FFFF:a00:1', '::ffff:10.0.0.1'],
  ['FE80::0:1%tap0', 'fe80::1%tap0'],
  ['ff02::fb%tap0', 'ff02::fb%tap0'],
  ['fd00::1%tap0', 'fd00::1'],
])('%s is written %s', (text, written) => expect(formatAddress(parseAddress(text, 'address'))).toBe(written));

test.each(['10.77.0.02/24', '::ffff:10.77.0.02/96'])('the leading zero of %s is named', (text) => {
  expect(() => parsePrefix(text, 'address')).toThrow('without the leading zero of 02');
});

test('a wrong address names its argument', () => {
  expect(() => parseAddress(7, 'gateway')).toThrow('"gateway" must be an IPv4 address');
});

test.each([
  ['192.168.1.130/25', '192.168.1.128', '192.168.1.255'],
  ['10.0.0.1/0', '0.0.0.0', '255.255.255.255'],
  ['10.0.0.1/31', '10.0.0.0', '255.255.255.255'],
  ['10.0.0.1/32', '10.0.0.1', '255.255.255.255'],
])('%s is in %s, and broadcasts to %s', (text, network, broadcast) => {
  const prefix = parsePrefix(text, 'prefix');
  expect([networkOf(prefix), broadcastOf(prefix)].map(formatAddress)).toEqual([network, broadcast]);
});

test.each([
  ...['10.0.0.1', '10.0.0.1/33', '10.0.0.0/24', '10.0.0.255/24', '127.0.0.1/8', '224.0.0.1/24', '0.0.0.0/32'],
  ...['fd00::1', 'fd00::1/129', '::/64', '::1/128', 'ff02::1/64', '::ffff:10.0.0.1/96'],
])('no interface can have %s', (text) => expect(() => parseHostPrefix(text, 'address')).toThrow('"address" must be'));

test('both addresses of a /31 are hosts, and spaces do no harm', () => {
  expect(formatPrefix(parseHostPrefix(' 10.0.0.0 / 31 ', 'address'))).toBe('10.0.0.0/31');
});

test.each(['02:ab:cd:ef:00:01', '02-AB-CD-EF-00-01', ' 2:ab:cd:ef:0:1 '])('%j is a MAC address', (text) => {
  expect(Mac.parse(text, 'mac').toString()).toBe('02:ab:cd:ef:00:01');
});

test.each(['02:00:00:00:00', '02:00:00:00:00:0g', '01:00:5e:00:00:01', '00:00:00:00:00:00', 2])(
  "%j is no interface's MAC address",
  (text) => expect(() => Mac.parse(text, 'mac')).toThrow('"mac" must be a unicast MAC address'),
);

test('a random MAC address is unicast and locally administered', () => {
  expect([0, -1].map((bits) => Mac.random(() => bits).toString())).toEqual(['02:00:00:00:00:00', 'fe:ff:ff:ff:ff:ff']);
});
