import { expect, test } from 'vitest';
import { joinAssignments, parseAssignment, parseForward, parsePort, parseSeconds } from '../../cli/values.js';

test.for([
  [['a.b', '=', '1'], ['a.b=1']],
  [
    ['a.b=', '1', 'c.d', '=2', 'e.f'],
    ['a.b=1', 'c.d=2', 'e.f'],
  ],
  [
    ['--sysctl=a.b', '=', '1', '--no-http'],
    ['--sysctl=a.b=1', '--no-http'],
  ],
  [
    ['a.b=', '--json'],
    ['a.b=', '--json'],
  ],
  [
    ['a.b=', 'c.d=1'],
    ['a.b=', 'c.d=1'],
  ],
  [
    ['--pcap', '=odd'],
    ['--pcap', '=odd'],
  ],
])('joins the words %j', ([words, joined]) => {
  expect(joinAssignments(words)).toEqual(joined);
});

test('an assignment may have spaces', () => {
  expect(parseAssignment(' a.b = 1 ')).toEqual({ name: 'a.b', value: '1' });
  expect(parseAssignment('a.b')).toEqual({ name: 'a.b' });
});

test('reads forwards', () => {
  expect(parseForward('80:localhost:3000')).toEqual({ protocol: 'tcp', port: 80, host: 'localhost', hostPort: 3000 });
  expect(parseForward(' UDP: 53 : [::1] :5353')).toEqual({ protocol: 'udp', port: 53, host: '::1', hostPort: 5353 });
  expect(parseForward('80:[FE80::1%eth0]:80').host).toBe('fe80::1%eth0');
  expect(['80:[127.1]:80', '80:[db]:80'].map((text) => parseForward(text).host)).toEqual(['127.1', 'db']);
});

test.for([
  ['80:::1:80', /IPv6 in brackets/],
  ['80:[fd00:::1]:80', /host of --forward must be .* not 'fd00:::1'/],
  ['80:[fe80::1]:80', /with its interface/],
  ['80:127.0.0.01:80', /--forward .* leading zero/],
] as const)('names what is wrong with the forward %s', ([text, message]) => {
  expect(() => parseForward(text)).toThrow(message);
});

test.for(['80', '80:3000', 'sctp:80:a:80', '0:a:80', '80:a:65536', '80:127.0.0.256:80', '80::80'])(
  'refuses the forward %s',
  (text) => {
    expect(() => parseForward(text)).toThrow(/must be/);
  },
);

test.for(['', '-1', '1e3', '0x50', '80x', '0'])('refuses the number "%s"', (text) => {
  expect(() => parsePort(text, 'port')).toThrow(/port must be a whole number from 1 to 65535/);
  expect(() => parseSeconds(text, 'wait')).toThrow(/wait must be from/);
});
