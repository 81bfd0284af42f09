// The services on virtual time. Only the target of a forward is a kernel socket.
import { expect, test } from 'vitest';
import { DAEMON_COUNTERS } from '../../../cli/daemon/context.js';
import { startForwards } from '../../../cli/services/forward.js';
import { createHttpServer } from '../../../cli/services/http.js';
import { startTestServices } from '../../../cli/services/test-services.js';
import { Network } from '../../../drivers/sim/index.js';
import { createCounters } from '../../../stack/core/counters.js';
import { defer, run, waitFor } from '../support/index.js';
import { hostServer, readToEnd } from './support.js';

function simulate() {
  const network = new Network();
  defer(() => network.close());
  const [stack, peer] = [network.host('10.0.0.1/24'), network.host('10.0.0.2/24')];
  return {
    network,
    daemon: { stack, logger: console, counters: createCounters(DAEMON_COUNTERS) },
    dial: (port: number) => peer.net.connect({ host: '10.0.0.1', port, allowHalfOpen: true }).on('error', () => {}),
    portsIn: (wanted: string) => stack.sockets().flatMap(({ state, localPort }) => (state === wanted ? localPort : [])),
    pass: (minutes: number) => network.run(() => network.sleep(minutes * 60_000)),
  };
}

test('a client that stalls is dropped after two minutes, but one that idles on echo stays', async () => {
  const { network, daemon, dial, portsIn, pass } = simulate();
  await network.run(async () => {
    await startTestServices(daemon, { ipv6: false, addresses: [], methods: [] });
    await daemon.stack.serve(await createHttpServer(daemon, { testServices: true }), 80);
    await readToEnd(dial(9).end());
  });
  dial(7)
    .resume()
    .write(Buffer.alloc(16 << 20));
  dial(7).write(Buffer.alloc(32 << 20));
  dial(19);
  dial(80).write('POST /sha256 HTTP/1.1\r\nHost: stack\r\nContent-Length: 1\r\n\r\n');
  await pass(1.9);
  expect(portsIn('ESTABLISHED').sort((a, b) => a - b)).toEqual([7, 7, 19, 80]);
  await pass(3);
  expect(portsIn('ESTABLISHED')).toEqual([7]);
});

test('a half-closed forward passes on a late reply, and is reset after a silent hour', async () => {
  const { daemon, dial, portsIn, pass } = simulate();
  const { port, accept } = await hostServer();
  const forwards = [{ protocol: 'tcp', port: 81, host: '127.0.0.1', hostPort: port }];
  await startForwards(daemon, { forwards, addresses: [] });
  const accepted = accept();
  const client = dial(81).end();
  let reply = '';
  client.on('data', (data) => (reply += data));
  await pass(0.1);
  const target = await accepted;
  await waitFor('the FIN', () => target.resume().readableEnded);

  await pass(59);
  target.write('late');
  await waitFor('the reply', () => pass(0.0001).then(() => reply === 'late'));
  await pass(59);
  expect(portsIn('CLOSE-WAIT')).toEqual([81]);
  await pass(2);
  expect(client.errored).toMatchObject({ code: 'ECONNRESET' });
  await waitFor('the host to be reset', async () => (await run('ss', ['-Htn'])).stdout === '');
});
