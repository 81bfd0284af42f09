// Where no native code can be loaded, as on another system, the relays use Node's own sockets.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { stream } from '../../../dist/gateway/index.js';
import { Stack } from '../../../dist/index.js';
import { defer, spawn, TAPSTACK } from '../support/index.js';
import { HOST, SERVER, World } from './support.js';

test('data, datagrams and refusals are relayed, and the host stays closed', async () => {
  const path = join((await World.create()).folder, 'vm');
  const gateway = spawn(process.execPath, ['--no-addons', TAPSTACK, 'gateway', '--listen', path, '--dns', SERVER]);
  await gateway.waitForOutput(/ready/);
  const machine = new Stack();
  defer(() => machine.close());
  await machine.attach(stream(net.connect(path)), { address: 'dhcp' });

  const data = randomBytes(2 * 1024 * 1024);
  expect((await buffer(machine.net.connect(7, 'web.test').end(data))).equals(data)).toBe(true);

  const udp = machine.dgram.createSocket('udp4');
  udp.send('echo', 7, SERVER);
  expect(String((await once(udp, 'message'))[0])).toBe('echo');

  const own = net.createServer().listen(80, HOST);
  defer(() => void own.close());
  await once(own, 'listening');
  for (const socket of [() => machine.net.connect(1, SERVER), () => machine.net.connect(80, HOST)])
    await expect(once(socket(), 'connect')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  expect(readFileSync(`/proc/${gateway.pid}/maps`, 'utf8')).not.toContain('koffi');
});
