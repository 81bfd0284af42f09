import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { type GatewayOptions, readOptions } from '../../gateway/options.js';
import { LearnedNames, MOST_ANSWERS } from '../../gateway/policy/learned-names.js';
import { judgeFlow, judgeLookup } from '../../gateway/policy/policy.js';
import { formatAddress, parseAddress } from '../../stack/net/address-text.js';

const OWN = '198.51.100.1';

function allows(
  options: GatewayOptions,
  address: string,
  { port = 443, protocol = 'tcp', names = [], aliases = [] } = {},
) {
  const destination = { protocol, address: parseAddress(address, 'address'), port, names, aliases } as never;
  return judgeFlow(readOptions(options).policy, destination, (each) => (formatAddress(each) === OWN ? 'own' : 'remote'))
    .allowed;
}

describe('properties', () => {
  const octet = fc.integer({ min: 0, max: 255 });
  const under = (stem: string, octets: number) =>
    fc.array(octet, { minLength: octets, maxLength: octets }).map((rest) => [stem, ...rest].join('.'));
  const never = fc.oneof(
    under('127', 3),
    under('0', 3),
    under('224', 3),
    under('239', 3),
    fc.constant('255.255.255.255'),
  );
  const hosts = fc.oneof(under('169.254', 2), fc.constant(OWN));
  const closed = fc.oneof(
    never,
    fc.tuple(fc.constantFrom('::ffff:', '64:ff9b::', '::'), fc.oneof(never, hosts)).map((parts) => parts.join('')),
    fc.constantFrom('::', '::1', 'ff02::1', '2002:7f00:1::1'),
  );
  const isolated = fc.oneof(
    hosts,
    under('10', 3),
    under('192.168', 2),
    under('172.31', 2),
    under('100.127', 2),
    fc.constant('fd12::1'),
  );
  const address = fc.oneof(closed, isolated, fc.ipV4(), fc.ipV6());
  const name = fc
    .array(fc.constantFrom('a', 'b', 'ab'), { minLength: 1, maxLength: 3 })
    .map((labels) => labels.join('.'));
  const nameRule = fc.tuple(fc.constantFrom('', '*.'), name).map((parts) => parts.join(''));
  const prefix = fc.tuple(address, fc.integer({ min: 0, max: 32 })).map((parts) => parts.join('/'));
  const rules = fc.array(fc.oneof(nameRule, address, prefix), { maxLength: 5 });
  const holds = (property) => fc.assert(property, { seed: 13, numRuns: 300 });

  test('no rule opens a loopback, unspecified, multicast or disguised address', () =>
    holds(
      fc.property(
        rules,
        closed,
        name,
        (allow, to, by) => !allows({}, to) && !allows({ allow: [...allow, to, by] }, to, { names: [by] }),
      ),
    ));

  test('no name opens a private or closed address, and its own rule does', () =>
    holds(
      fc.property(
        isolated,
        name,
        (to, by) => !allows({ allow: by }, to, { names: [by] }) && allows({ allow: [by, to] }, to),
      ),
    ));

  test("no wide prefix opens the host's own or a link-local address", () =>
    holds(
      fc.property(hosts, fc.integer({ min: 0, max: 15 }), (to, length) => !allows({ allow: `${to}/${length}` }, to)),
    ));

  test('deny beats allow, and a further deny rule never opens anything', () =>
    holds(
      fc.property(
        rules,
        rules,
        address,
        (allow, deny, to) =>
          !allows({ allow, deny: [...deny, to] }, to) && (allows({ allow }, to) || !allows({ allow, deny }, to)),
      ),
    ));

  test('an empty list and offline allow nothing', () =>
    holds(
      fc.property(rules, address, (allow, to) => !allows({ allow: [] }, to) && !allows({ allow, offline: true }, to)),
    ));

  test('names match by whole labels, and a star only below its name', () =>
    holds(
      fc.property(name, name, (base, asked) => {
        const looksUp = (allow) => judgeLookup(readOptions({ allow }).policy, asked).allowed;
        const isBelow =
          asked.length > base.length && asked.split('.').slice(-base.split('.').length).join('.') === base;
        return looksUp(`${base.toUpperCase()}.`) === (asked === base) && looksUp(`*.${base}`) === isBelow;
      }),
    ));
});

test.for([
  ['udp:203.0.113.0/24:400-500', '203.0.113.9', { protocol: 'udp' }, true],
  ['udp:203.0.113.0/24:400-500', '203.0.113.9', {}, false],
  ['203.0.113.9:444-500', '203.0.113.9', {}, false],
  ['TCP:[2001:DB8::/32]:443', '2001:db8::9', {}, true],
  ['[2001:db8::]/32:443', '2001:db8::9', {}, true],
  ['203.0.113.9:443', '203.0.113.9', { protocol: 'icmp', port: null }, false],
  ['bücher.example', '203.0.113.9', { names: ['xn--bcher-kva.example'] }, true],
  ['cdn.example', '203.0.113.9', { names: ['other.example'], aliases: ['cdn.example'] }, false],
] as const)('allow %s, to %s %j: %s', ([allow, address, details, outcome]) => {
  expect(allows({ allow }, address, details as never)).toBe(outcome);
});

test('a deny rule follows CNAMEs, and an IPv4 address into IPv6', () => {
  expect(allows({ deny: 'cdn.example' }, '203.0.113.9', { names: ['www.example'], aliases: ['cdn.example'] })).toBe(
    false,
  );
  expect([allows({}, '64:ff9b::203.0.113.9'), allows({ deny: '203.0.113.9' }, '64:ff9b::203.0.113.9')]).toEqual([
    true,
    false,
  ]);
});

test.for([
  '',
  ' ',
  '*',
  'a.*.b',
  '*a.b',
  'a..b',
  'a:0',
  'a:65536',
  'a:9-1',
  'a:',
  'a:http',
  'http://a',
  'a,b',
  'a/b',
  '1.2.3',
  '1.2.3.4/33',
  '010.0.0.1',
  'icmp:a',
  'tcp:',
  '[a]:1',
])('the rule "%s" is refused by name', (rule) =>
  expect(() => readOptions({ deny: [rule] })).toThrow(`bad rule '${rule}'`),
);

test.for([
  { alow: [] },
  { allow: null },
  { allow: [undefined] },
  { offline: 'no' },
  { decide: 'deny' },
  { hostPort: 0 },
  { publish: '80' },
  { dns: 'a.example' },
  { dns: [] },
  { delay: -1 },
  { loss: '101%' },
  { rate: '1MB/s' },
  { rate: 0 },
  { mtu: 1279 },
  { logLevel: 'loud' },
])('the options %j are refused', (options) => expect(() => readOptions(options as never)).toThrow(TypeError));

test('the link is read as people write it', () => {
  for (const options of [
    { delay: '0.05s', loss: '0.5%', rate: '10Mbit' },
    { delay: 50, loss: 0.5, rate: 1e7 },
  ]) {
    expect(readOptions(options).impairment).toEqual({ delayMs: 50, loss: 0.005, bitsPerSecond: 1e7 });
  }
});

describe('a rules file', () => {
  function read(content: string | Buffer) {
    const folder = mkdtempSync(join(tmpdir(), 'tapstack-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'rules'), content);
    const { allow, deny } = readOptions({ rules: join(folder, 'rules') }).policy;
    return [allow?.map(({ target }) => target) ?? null, deny.map(({ target }) => target)];
  }
  const TEXT = '# ours\r\n\r\n  ALLOW\tA.example  # why\r\nDeny b.example';
  const utf16 = (text: string) => Buffer.from(text, 'utf16le');

  test.for([
    TEXT,
    `\ufeff${TEXT}`,
    TEXT.replaceAll('\n', ''),
    utf16(TEXT),
    utf16(`\ufeff${TEXT}`),
    utf16(`\ufeff${TEXT}`).swap16(),
  ])('is read however it was saved (%#)', (content) => expect(read(content)).toEqual([['a.example'], ['b.example']]));

  test('with only deny rules makes no allow list', () => expect(read('deny a')).toEqual([null, ['a']]));

  test.for([
    ['# nothing\n', /has no rule/],
    ['allow a\npermit b', /line 2: unknown word 'permit'/],
    ['\nallow', /line 2: bad rule ''/],
    ['allow a b', /line 1: bad rule 'a b'/],
  ] as const)('%j is refused', ([content, message]) => expect(() => read(content)).toThrow(message));
});

test('at the limit, the oldest answer is forgotten', () => {
  const learned = new LearnedNames({ now: 0 });
  for (let address = 0; address <= MOST_ANSWERS; address++) learned.learn(address, 'a', [], 60);
  expect([0, 1].map((address) => learned.answersFor(address).length)).toEqual([0, 1]);
});
