// The servers of the tests' internet.
import { Buffer } from 'node:buffer';
import console from 'node:console';
import { createHash } from 'node:crypto';
import dgram from 'node:dgram';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import net from 'node:net';
import process from 'node:process';
import { setTimeout } from 'node:timers';

const [folder] = process.argv.slice(2);
const serve = (port, onClient) =>
  net.createServer({ allowHalfOpen: true }, (socket) => onClient(socket.on('error', () => {}))).listen(port);

async function answer(request, response) {
  const path = request.url.replace(/\?.*/, '');
  const body =
    path === '/' ? `hello ${request.socket.remoteAddress}\n` : await readFile(folder + path).catch(() => null);
  response.writeHead(body === null ? 404 : 200).end(body);
}

for (const port of [80, 8080]) http.createServer(answer).listen(port);
serve(7, (socket) => socket.pipe(socket));
// Starts to read late, and says what it got.
serve(9, (socket) => {
  const hash = createHash('sha256');
  const report = () => console.log(`received ${socket.bytesRead} ${hash.digest('hex')}`);
  setTimeout(() => socket.on('data', (chunk) => hash.update(chunk)).on('end', () => socket.end(report)), 300);
});
serve(413, (socket) => {
  const refusal = Buffer.from('HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n');
  socket.once('data', () => socket.pause().write(refusal, () => socket.destroy()));
});
const udp = dgram.createSocket('udp6', (data, from) => udp.send(data, from.port, from.address));
udp.bind(7, () => console.log('serving'));
