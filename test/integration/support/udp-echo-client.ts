// A program, so that it can run in any namespace: udp-echo-client ADDRESS SIZE...
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const [address, ...sizes] = process.argv.slice(2);
const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
const echoed = [];
for (const size of sizes.map(Number)) {
  const datagram = randomBytes(size);
  socket.send(datagram, 7, address);
  const [reply] = await once(socket, 'message', { signal: AbortSignal.timeout(10_000) });
  if (datagram.equals(reply)) echoed.push(size);
}
socket.close();
console.log(JSON.stringify(echoed));
