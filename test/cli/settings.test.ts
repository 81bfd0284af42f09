import { expect, test } from 'vitest';
import { readSettings } from '../../cli/daemon/settings.js';
import { formatAddress, formatPrefix } from '../../stack/net/address-text.js';

const DEFAULTS = { tap: 'tap0', address: '10.77.0.2/24', offload: true, http: true, httpPort: '80', logLevel: 'info' };

test.for([
  [{}, '10.77.0.1/24', '10.77.0.1'],
  [{ address: ' 192.168.5.1 / 28' }, '192.168.5.2/28', '192.168.5.2'],
  [{ address: '10.0.0.1/31' }, '10.0.0.0/31', '10.0.0.0'],
  [{ hostAddress: '10.77.0.9/24' }, '10.77.0.9/24', '10.77.0.9'],
  [{ hostAddress: 'None' }, '', ''],
  [{ hostAddress: 'none', gateway: '10.77.0.254' }, '', '10.77.0.254'],
  [{ gateway: 'none' }, '10.77.0.1/24', ''],
  [{ interface: 'eth0' }, '', ''],
  [{ address: '10.0.0.1/24, 10.0.0.2/24,10.1.0.9/16,10.2.0.1/32' }, '10.0.0.3/24,10.1.0.1/16', '10.0.0.3'],
  [{ ipv6: true }, '10.77.0.1/24,fd77::1/64', '10.77.0.1,fd77::1'],
  [{ ipv6: true, hostAddress: '10.77.0.9/24' }, '10.77.0.9/24,fd77::1/64', '10.77.0.9,fd77::1'],
  [{ address: 'FD00:0::1/64' }, 'fd00::2/64', 'fd00::2'],
  [{ address: 'fd00::1/127' }, 'fd00::/127', 'fd00::'],
  [{ hostAddress: 'fd77::9/64', gateway: 'fe80::1' }, '10.77.0.1/24,fd77::9/64', '10.77.0.1,fe80::1'],
  [{ address: 'fe80::2%tap0/64', gateway: 'fe80::9%tap0' }, 'fe80::1/64', 'fe80::9'],
  [{ address: ' DHCP , slaac' }, '', ''],
  [{ address: 'dhcp', hostAddress: '10.5.0.1/24' }, '10.5.0.1/24', ''],
  [{ address: 'dhcp', gateway: '10.5.0.7' }, '', '10.5.0.7'],
  [{ address: 'slaac,10.77.0.2/24' }, '10.77.0.1/24', '10.77.0.1'],
] as const)('with %j the host is %s and the gateway %s', ([flags, host, gateway]) => {
  const { hostAddresses, gateways } = readSettings({ ...DEFAULTS, ...flags });
  expect([hostAddresses.map(formatPrefix).join(), gateways.map(formatAddress).join()]).toEqual([host, gateway]);
});

test.for([
  [{}, false, '10.77.0.2/24'],
  [{ ipv6: true }, true, '10.77.0.2/24,fd77::2/64'],
  [{ ipv6: true, address: 'fd00::5/64' }, true, 'fd00::5/64'],
  [{ ipv6: true, interface: 'eth0' }, true, '10.77.0.2/24'],
  [{ hostAddress: 'fd77::1/64' }, true, '10.77.0.2/24,fd77::2/64'],
  [{ address: 'dhcp' }, false, ''],
  [{ address: 'slaac' }, true, ''],
] as const)('with %j IPv6 is %s, and the stack is %s', ([flags, isOn, own]) => {
  const { ipv6, addresses } = readSettings({ ...DEFAULTS, ...flags });
  expect([ipv6, addresses.map(formatPrefix).join()]).toEqual([isOn, own]);
});

test.for([
  [{ address: '10.77.0.2' }, /^--address must be .*like 10.77.0.2\/24, not '10.77.0.2'$/],
  [{ address: '10.77.0.255/24' }, /^--address must be a host's address/],
  [{ address: '10.77.0.2/32' }, /--host-address none/],
  [{ hostAddress: '10.77.0.2/24' }, /^--host-address must be another address/],
  [{ hostAddress: '10.78.0.1/24' }, /^--host-address must be another address/],
  [{ gateway: '10.78.0.1' }, /^--gateway must be another address/],
  [{ gateway: '10.77.0.255' }, /^--gateway must be a host's address/],
  [{ address: '10.77.0.02/24' }, /^--address must be written without the leading zero of 02/],
  [{ address: '10.77.0.2/24,' }, /^--address must be .*, not ''$/],
  [{ address: 'fd77::2/64,fd77:0::2/48' }, /^--address has fd77::2 twice/],
  [{ address: 'fe80::2%eth0/64' }, /^--address has fe80::2%eth0, but the interface is tap0/],
  [{ address: 'fd77::2' }, /^--address must be an IPv6 address with a prefix length/],
  [{ address: 'fd77::2/64', gateway: '10.77.0.1' }, /^--gateway must be another address in the subnet of fd77::2/],
  [{ gateway: '10.77.0.1,10.77.0.3' }, /^--gateway takes one IPv4 address/],
  [{ ipv6: true, mtu: '1279' }, /^with IPv6, --mtu must be a whole number from 1280/],
  [{ mac: '01:00:5e:00:00:01' }, /^--mac must be a unicast/],
  [{ mtu: '20' }, /^--mtu must be a whole number from 68/],
  [{ httpPort: 'http' }, /^--http-port must be/],
  [{ tap: 'a-name-that-is-too-long' }, /1 to 15 characters/],
  [{ control: `/${'x'.repeat(107)}` }, /at most 107 bytes/],
  [{ logLevel: 'loud' }, /one of trace, debug/],
  [{ address: 'dchp' }, /^--address must be dhcp, slaac or an address/],
  [{ address: 'dhcp,' }, /^--address must be .*, not ''$/],
  [{ address: 'dhcp', gateway: 'none' }, /^--gateway none cannot go with dhcp/],
  [{ address: 'dhcp', gateway: '0.0.0.0' }, /^--gateway must be a host's address/],
  [{ address: 'slaac', gateway: '10.0.0.1' }, /--address has none of that family/],
  [{ dns: '10.77.0.1,dns.test' }, /^--dns must be .*not 'dns.test'$/],
  [{ dns: '10.77.0.01' }, /^--dns .* leading zero of 01/],
  [{ dns: '10.77.0.1:0' }, /^--dns must be/],
  [{ dns: 'fe80::1%eth9', ipv6: true }, /^--dns .* the interface is tap0/],
  [{ dns: '127.0.0.53' }, /is not the host/],
  [{ dns: 'fd77::1' }, /add --ipv6/],
] as const)('refuses %j', ([flags, message]) => {
  expect(() => readSettings({ ...DEFAULTS, ...flags })).toThrow(
    expect.objectContaining({ exitCode: 2, message: expect.stringMatching(message) }),
  );
});
