// Echo (RFC 862), discard (RFC 863) and chargen (RFC 864).
import { once } from 'node:events';
import { type Socket, Stack } from '../../index.js';
import { EXT_EXTREF, m_freem, m_get, M_RDONLY, M_WAITOK, MEXTADD, MT_DATA } from '../../mbuf/index.js';
import { onStackClose } from '../../stack/node/context.js';
import type { Daemon } from '../daemon/context.js';
import type { Settings } from '../daemon/settings.js';
import { STALL_MS } from './stall.js';

type EchoSocket = ReturnType<Daemon['stack']['dgram']['createSocket']>;

const ECHO_PORT = 7;
const DISCARD_PORT = 9;
const CHARGEN_PORT = 19;
const FIRST_CLIENT_PORT = 1024;
const BACKLOG = 4096;

export async function startTestServices(daemon: Daemon, { ipv6, addresses, methods }: Settings): Promise<void> {
  const { net } = daemon.stack;
  const listening = [
    net.createServer({ allowHalfOpen: true, noDelay: true }, echo).listen({ port: ECHO_PORT, backlog: BACKLOG }),
    net.createServer(discard).listen({ port: DISCARD_PORT, backlog: BACKLOG }),
    net.createServer({ allowHalfOpen: true }, chargen).listen({ port: CHARGEN_PORT, backlog: BACKLOG }),
    startUdpEcho(daemon, ipv6 ? '::' : '0.0.0.0'),
  ];
  if (ipv6 || addresses.length + methods.length > 1) echoAtEachAddress(daemon);
  await Promise.all(listening.map((each) => once(each, 'listening')));
}

function ignoreError(): void {
  // A reset ends the client's own connection, and the stack has counted it.
}

function giveUp(this: Socket): void {
  this.resetAndDestroy();
}

// All connections share these listeners, where `pipe` would make half a dozen closures for each.
function echo(socket: Socket): void {
  socket.on('error', ignoreError).on('data', writeBack).on('end', endToo);
}

/** An idle connection is welcome, and has no timer. */
function writeBack(this: Socket, data: Buffer): void {
  if (!this.write(data)) this.pause().once('drain', resume).setTimeout(STALL_MS, giveUp);
}

function resume(this: Socket): void {
  this.setTimeout(0, giveUp).resume();
}

function endToo(this: Socket): void {
  this.end();
}

function discard(socket: Socket): void {
  socket.on('error', ignoreError).readMbufs(m_freem);
}

function chargen(socket: Socket): void {
  socket.on('error', ignoreError).on('drain', writePattern).setTimeout(STALL_MS, giveUp).resume();
  writePattern.call(socket);
}

let pattern: Buffer | undefined;

/** The pattern never changes, so every connection sends from the one copy. */
function writePattern(this: Socket): void {
  pattern ??= chargenPattern();
  let m;
  do {
    m = m_get(M_WAITOK, MT_DATA);
    MEXTADD(m, pattern, pattern.length, null, null, null, M_RDONLY, EXT_EXTREF);
    m.m_len = pattern.length;
  } while (this.writeMbuf(m));
}

/** Lines of 72 from the ring of printable characters, each starting one further on: whole cycles, about 256 KiB. */
function chargenPattern(): Buffer {
  const ring = String.fromCharCode(...Array.from({ length: 95 }, (_, index) => 0x20 + index));
  const lines = Array.from(ring, (_, start) => `${(ring + ring).slice(start, start + 72)}\r\n`);
  return Buffer.from(lines.join('').repeat(37), 'latin1');
}

/** A client expects the reply from the address that it asked, and only a socket bound to that one sees to it. */
function echoAtEachAddress(daemon: Daemon): void {
  const sockets = new Map<string, EchoSocket>();
  const follow = ({ address, change }: { address: string; change: string }): void => {
    sockets.get(address)?.close();
    if (change === 'removed') sockets.delete(address);
    else sockets.set(address, startUdpEcho(daemon, address.replace(/\/\d+$/, '')).on('error', ignoreError));
  };
  daemon.stack.on('address', follow);
  // The addresses go after the sockets have.
  Stack.contextOf(daemon.stack).open.add({ [onStackClose]: () => void daemon.stack.off('address', follow) });
}

function startUdpEcho({ stack, counters }: Daemon, own: string): EchoSocket {
  const type = own.includes(':') ? 'udp6' : 'udp4';
  const socket = stack.dgram.createSocket({ type, reuseAddr: true }, (data, { port, address }) => {
    // One forged datagram from another echo or chargen would start an exchange that never ends.
    if (port < FIRST_CLIENT_PORT) counters.echoRefused++;
    else socket.send(data, port, address);
  });
  return socket.bind(ECHO_PORT, own);
}
