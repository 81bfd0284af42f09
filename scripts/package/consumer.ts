// What a user writes. main.ts copies it beside an installed package, checks its types and runs it in a namespace.
import assert from 'node:assert/strict';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { Stack, tap } from 'tapstack';
import { type FlowRecord, Gateway } from 'tapstack/gateway';
import { EXT_NET_DRV, M_WAITOK, m_get, MEXTADD, MT_DATA } from 'tapstack/mbuf';
import { Network } from 'tapstack/sim';

const stack = new Stack();
await stack.attach(tap({ name: 'tap0', hostAddress: '10.77.0.1/24' }), { address: '10.77.0.2/24' });
const site = http.createServer((_request, response) => response.end('hello'));
await stack.serve(site, 80);
stack.net.createServer((socket) => socket.pipe(socket)).listen(7);
stack.dgram.createSocket('udp4').bind(7);
stack.sysctl.set('net.inet.tcp.cc.algorithm', 'newreno');
assert.equal((await stack.ping('10.77.0.1')).address, '10.77.0.1');
assert.equal(await (await fetch('http://10.77.0.2/')).text(), 'hello');
const response = await new Promise<http.IncomingMessage>((resolve) => {
  http.get('http://10.77.0.2/', { agent: stack.httpAgent() }, resolve);
});
assert.equal(await text(response), 'hello');
assert.ok(stack.statistics().tcp.accepted >= 2);
await stack.close();

const network = new Network({ seed: 7 });
const server = network.host('10.0.0.1/24');
const client = network.host('10.0.0.2/24', { delayMs: 25, loss: 0.01, bitsPerSecond: 100e6 });
await network.run(async () => {
  server.net.createServer((socket) => socket.pipe(socket)).listen(7);
  const chain = m_get(M_WAITOK, MT_DATA);
  MEXTADD(chain, Buffer.from('mbuf'), 4, null, null, null, 0, EXT_NET_DRV);
  chain.m_len = 4;
  const socket = client.net.connect(7, '10.0.0.1');
  socket.writeMbuf(chain);
  assert.equal(await text(socket.end()), 'mbuf');
});
assert.ok(network.now >= 100);
await network.close();

const gateway = new Gateway({ allow: [], decide: (flow) => (flow.port === 25 ? 'deny' : undefined) });
const flows: FlowRecord[] = [];
gateway.intercept('api.example:80', site).on('flow', (flow) => flows.push(flow));
const { stdout } = await gateway.spawn('curl', ['-s', '--noproxy', '*', 'http://api.example/']);
assert.equal(stdout && (await text(stdout)), 'hello');
await gateway.close();
assert.equal(flows.find(({ protocol }) => protocol === 'tcp')?.reason, 'intercepted');
