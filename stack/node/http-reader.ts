// On a kernel socket, ticks run between a request's head and its body, and node:http depends on that: without them it
// takes a request that was read and paused for one that nobody reads, and throws its body away.
import type { SocketBuffer } from '../socket/buffer.js';
import type { NodeSocket } from './internals.js';

const EMPTY_LINE = Buffer.from('\r\n\r\n');
const ANNOUNCES_BODY = /\n(content-length: *[1-9]|transfer-encoding:)/i;
const start = Buffer.alloc(4096);

/** How many bytes may go into one `data` event, so that a request's head goes apart from its body. */
export function mostForOneEvent({ parser, server }: NodeSocket, buffer: SocketBuffer): number {
  if (!parser || server === null || parser.incoming?.complete === false) return Infinity;
  const length = buffer.peekInto(start);
  const end = start.indexOf(EMPTY_LINE) + EMPTY_LINE.length;
  return end < length && ANNOUNCES_BODY.test(start.toString('latin1', 0, end)) ? end : Infinity;
}
