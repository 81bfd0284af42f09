// Nothing typed is silently taken for something else.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startDaemon, temporaryFolder } from '../support/index.js';
import { expectFailure } from './support.js';

test('a flag without its value, or with an empty one, is wrong usage', async () => {
  await expectFailure(['up', '--tap', '--no-http'], 2, /--tap needs a value, and is followed by the flag --no-http/);
  await expectFailure(['capture', '-w', '-c5'], 2, /--write needs a value, and is followed by the flag -c5/);
  await expectFailure(['netstat', '--control', ''], 2, /--control needs a value, and was given an empty one/);
});

test('the CR of a Windows script is dropped, and what else cannot be seen is spelt out', async () => {
  const cwd = temporaryFolder();
  await startDaemon(['--pcap=--odd\r', '--control', 'socket\r', '--no-offload\r', '\r'], { cwd });
  expect(readdirSync(cwd).sort()).toEqual(['--odd', 'socket']);
  await expectFailure(
    ['up', '--tap=t', '--host-address=none', '--serve', 'a\r/b\u00a0'],
    1,
    /a\\r\/b\\u\{a0\}: no such/,
  );
});

test('a variable that is ignored, and a flag that is overridden, are warned of', async () => {
  const env = {
    TAPSTACK_MTU: '1400',
    TAPSTACK_COLOUR: 'blue',
    TAPSTACK_OPTIONS: '',
    TAPSTACK_PORT: 'tcp://10.0.0.1:80',
    TAPSTACK_SERVICE_HOST: '10.0.0.1',
  };
  const flags = ['--mtu', '1300', '--mtu', '1200', '--sysctl', 'net.inet.ip.ttl=1', '--sysctl', 'net.inet.ip.ttl=2'];
  const daemon = await startDaemon(flags, { env });
  await daemon.waitForOutput(/"ready"/);
  expect(daemon.stderr.match(/(?<="level":40.*"msg":")[^"]+/g)?.sort()).toEqual([
    '--mtu was given more than once: only the last counts',
    expect.stringMatching(/^TAPSTACK_COLOUR is ignored: only tunables/),
    'TAPSTACK_MTU is ignored: use --mtu',
  ]);
});
