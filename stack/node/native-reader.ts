// On a kernel socket, ticks and promises run after each callback of Node's native parsers, and Node's HTTP/2, for one,
// depends on that. They cannot while JavaScript is feeding the parser. So it is fed one unit of its protocol in a turn.
import { EventEmitter } from 'node:events';
import { TLSSocket } from 'node:tls';
import type { SocketBuffer } from '../socket/buffer.js';
import { READ_BYTES } from '../tcp/receiving/receive-window.js';
import type { NodeSocket } from './internals.js';
import { TlsLayer } from './tls-layer.js';

/** A protocol of frames, or records, each of which begins with its length. */
interface Framing {
  readonly headerBytes: number;
  lengthOf(header: Buffer): number;
  /** Whether a run of such frames may go together. */
  isBulk(header: Buffer): boolean;
  /** Whether the reader takes any status of a write but 0 to mean that the write has finished within the call. */
  readonly takesWritesAtOnce: boolean;
}

/** "PRI" */
const START_OF_PREFACE = 0x505249;
const PREFACE_BYTES = 24;
const DATA_FRAME = 0;

/** RFC 9113 §3.4 and §4.1. */
const HTTP2: Framing = {
  headerBytes: 9,
  lengthOf(header) {
    const length = header.readUIntBE(0, 3);
    return length === START_OF_PREFACE ? PREFACE_BYTES : header.length + length;
  },
  isBulk: (header) => header[3] === DATA_FRAME,
  takesWritesAtOnce: true,
};

/** RFC 8446 §5.1. */
const TLS: Framing = {
  headerBytes: 5,
  lengthOf: (header) => header.length + header.readUInt16BE(3),
  isBulk: () => false,
  takesWritesAtOnce: false,
};

/** Cuts a stream into frames. Bytes that are none are only cut in odd places. */
export class NativeReader {
  readonly framing: Framing;
  readonly tls: TlsLayer | null;
  private readonly header: Buffer;
  private headerBytesSeen = 0;
  /** Of the current frame. */
  private left: number;

  /** For a socket that native code is about to take over. */
  constructor(socket: NodeSocket) {
    // A TLS socket that connects by itself is not yet a stream at this point.
    const isOwn = socket instanceof TLSSocket;
    this.framing = !isOwn && hasHttp2Session(socket) ? HTTP2 : TLS;
    this.tls = !isOwn && this.framing === TLS ? new TlsLayer(socket) : null;
    this.header = Buffer.alloc(this.framing.headerBytes);
    // If the stream has read ahead, where a frame begins is not known.
    this.left = !isOwn && socket.readableLength > 0 ? Infinity : 0;
  }

  /** How much of the buffer, which is not empty, to hand over now. */
  nextLength(buffer: SocketBuffer): number {
    const { framing, header } = this;
    const available = Math.min(buffer.length, READ_BYTES);
    if (this.left === 0) {
      const seen = this.headerBytesSeen;
      const count = buffer.peekInto(header.subarray(seen));
      this.headerBytesSeen = (seen + count) % header.length;
      if (this.headerBytesSeen > 0) return count;
      this.left = framing.lengthOf(header) - seen;
    }
    while (this.left + header.length <= available && framing.isBulk(header)) {
      buffer.peekInto(header, this.left);
      if (framing.isBulk(header)) this.left += framing.lengthOf(header);
    }
    const count = Math.min(this.left, available);
    this.left -= count;
    return count;
  }
}

/** The key that a session leaves itself under differs from one version of Node to another. */
function hasHttp2Session(socket: object): boolean {
  const fields = Reflect.ownKeys(socket).map((key): unknown => Reflect.get(socket, key));
  return fields.some((field) => field instanceof EventEmitter && 'goaway' in field);
}
