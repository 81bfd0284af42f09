import { expect, test } from 'vitest';
import { parseUrl } from '../../../examples/iscsi/url.js';

const usual = { host: '10.77.0.1', port: 3260, target: 'iqn.2026-01.com.example:disks', lun: 1 };

test.for([
  ['iscsi://10.77.0.1/iqn.2026-01.com.example:disks/1', {}],
  [' ISCSI://10.77.0.1:3260//iqn.2026-01.com.example:disks/01/\n', {}],
  ['iscsi://10.77.0.1/iqn.2026-01.com.example%3Adisks/1', {}],
  ['iscsi://[fd77::1]/iqn.2026-01.com.example:disks/1', { host: 'fd77::1' }],
  ['iscsi://[fe80::1%25tap0]:860/iqn.2026-01.com.example:disks/1', { host: 'fe80::1%tap0', port: 860 }],
  [
    'iscsi://nas.example:860/eui.02004567A425678D/0',
    { host: 'nas.example', port: 860, target: 'eui.02004567A425678D', lun: 0 },
  ],
] as const)('takes %j', ([text, differences]) => {
  expect(parseUrl(text)).toEqual({ ...usual, ...differences });
});

test.for([
  ['10.77.0.1/iqn.a:b/1', 'must start with iscsi://'],
  ['iscsi:///iqn.a:b/1', 'needs a host'],
  ['iscsi://fd77::1/iqn.a:b/1', 'an IPv6 address goes in brackets'],
  ['iscsi://[10.77.0.1]/iqn.a:b/1', 'only an IPv6 address'],
  ['iscsi://[fd77::1/iqn.a:b/1', 'only an IPv6 address'],
  ['iscsi://host', "both the target's name and a LUN"],
  ['iscsi://host/iqn.a:b/', "both the target's name and a LUN"],
  ['iscsi://host:0/iqn.a:b/1', 'the port must be a number from 1 to 65535, not "0"'],
  ['iscsi://host:/iqn.a:b/1', 'the port must be'],
  ['iscsi://host/iqn.a:b/lun1', 'the LUN must be a number from 0 to 16383, not "lun1"'],
  ['iscsi://host/iqn.a:b/16384', 'the LUN must be'],
  ['iscsi://host/iqn.a:b/1/2', 'nothing may follow'],
  ['iscsi://host/iqn.a%/1', 'broken % escape'],
  ['iscsi://host/iqn.a%00AuthMethod=CHAP/1', 'control character'],
  [`iscsi://host/${'a'.repeat(224)}/1`, 'over 223 bytes'],
])('refuses %s', ([text, reason]) => {
  expect(() => parseUrl(text)).toThrow(reason);
});

test('refuses a password without printing it', () => {
  expect(() => parseUrl('iscsi://user%secret@host/iqn.a:b/1')).toThrow(/^(?!.*secret).*no authentication/);
});
