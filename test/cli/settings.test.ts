import { expect, test } from 'vitest';
import { readSettings } from '../../cli/daemon/settings.js';
import { formatPrefix } from '../../stack/net/address-text.js';

const DEFAULTS = { tap: 'tap0', address: '10.77.0.2/24', offload: true, http: true, httpPort: '80', logLevel: 'info' };

test.for([
  [{}, '10.77.0.1/24', '10.77.0.1'],
  [{ address: ' 192.168.5.1 / 28' }, '192.168.5.2/28', '192.168.5.2'],
  [{ address: '10.0.0.1/31' }, '10.0.0.0/31', '10.0.0.0'],
  [{ hostAddress: '10.77.0.9/24' }, '10.77.0.9/24', '10.77.0.9'],
  [{ hostAddress: 'None' }, null, undefined],
  [{ hostAddress: 'none', gateway: '10.77.0.254' }, null, '10.77.0.254'],
  [{ gateway: 'none' }, '10.77.0.1/24', undefined],
  [{ interface: 'eth0' }, null, undefined],
] as const)('with %j the host is %s and the gateway %s', ([flags, host, gateway]) => {
  const settings = readSettings({ ...DEFAULTS, ...flags });
  expect([settings.hostAddress && formatPrefix(settings.hostAddress), settings.gateway]).toEqual([host, gateway]);
});

test.for([
  [{ address: '10.77.0.2' }, /^--address must be .*like 10.77.0.2\/24, not '10.77.0.2'$/],
  [{ address: '10.77.0.255/24' }, /^--address must be a host's address/],
  [{ address: '10.77.0.2/32' }, /--host-address none/],
  [{ hostAddress: '10.77.0.2/24' }, /^--host-address must be another address/],
  [{ hostAddress: '10.78.0.1/24' }, /^--host-address must be another address/],
  [{ gateway: '10.78.0.1' }, /^--gateway must be another address/],
  [{ gateway: '10.77.0.255' }, /^--gateway must be a host's address/],
  [{ mac: '01:00:5e:00:00:01' }, /^--mac must be a unicast/],
  [{ mtu: '20' }, /^--mtu must be a whole number from 68/],
  [{ httpPort: 'http' }, /^--http-port must be/],
  [{ tap: 'a-name-that-is-too-long' }, /1 to 15 characters/],
  [{ control: `/${'x'.repeat(107)}` }, /at most 107 bytes/],
  [{ logLevel: 'loud' }, /one of trace, debug/],
] as const)('refuses %j', ([flags, message]) => {
  expect(() => readSettings({ ...DEFAULTS, ...flags })).toThrow(
    expect.objectContaining({ exitCode: 2, message: expect.stringMatching(message) }),
  );
});
