// Ethernet frames in a stream of bytes, each after its length in four bytes: what QEMU's `-netdev stream` speaks.
import { Server } from 'node:net';
import { Duplex } from 'node:stream';
import { m_copydata, m_devget, m_freem, type Mbuf } from '../mbuf/internal.js';
import { checkInteger, checkOptionNames, codedError, invalidType } from '../stack/core/errors.js';
import { IP_MAX_PACKET, IP_MIN_MTU } from '../stack/ip/protocols.js';
import type { Device, Driver, DriverPort, TransmitResult } from '../stack/net/driver.js';

export interface StreamOptions {
  /** `stream0` by default. */
  name?: string;
  /** 1500 by default. */
  mtu?: number;
}

const LENGTH_BYTES = 4;
/** QEMU's own limit. A larger length means that the stream is out of step, which nothing can mend. */
const LARGEST_FRAME = 4096 + 65_536;
const OUTPUT_BYTES = 256 * 1024;
const MOST_WAITING_PEERS = 8;

class StreamDevice implements Device {
  readonly hwassist = 0;
  private peer: Duplex | null = null;
  private readonly waiting: Duplex[] = [];
  /** The start of a frame whose rest is still to come. */
  private partial: Buffer[] = [];
  private missing = 0;
  /** The frames of a turn are written together. */
  private output = Buffer.allocUnsafe(OUTPUT_BYTES);
  private outputStart = 0;
  private outputEnd = 0;
  private closed = false;

  constructor(
    readonly name: string,
    readonly mtu: number,
    private readonly port: DriverPort,
    private readonly source: Duplex | Server,
  ) {
    if (source instanceof Server) source.on('connection', (peer) => this.onPeer(peer));
    else this.onPeer(source);
  }

  transmit(frame: Mbuf): TransmitResult {
    const { peer } = this;
    if (peer === null) {
      m_freem(frame);
      return 'failed';
    }
    if (peer.writableNeedDrain && peer.writableLength >= OUTPUT_BYTES) return 'busy';
    const { len } = frame.m_pkthdr;
    if (this.outputEnd + LENGTH_BYTES + len > OUTPUT_BYTES) this.renewOutput();
    if (this.outputEnd === this.outputStart) queueMicrotask(this.flush);
    const start = this.output.writeUInt32BE(len, this.outputEnd);
    m_copydata(frame, 0, len, this.output, start);
    this.outputEnd = start + len;
    m_freem(frame);
    return 'sent';
  }

  close(): void {
    this.closed = true;
    this.flush();
    for (const peer of [this.peer, ...this.waiting]) peer?.destroy();
    if (this.source instanceof Server) this.source.close();
  }

  private readonly flush = (): void => {
    if (this.outputEnd > this.outputStart) this.peer?.write(this.output.subarray(this.outputStart, this.outputEnd));
    this.outputStart = this.outputEnd;
  };

  /** The stream may still hold parts of the old one. */
  private renewOutput(): void {
    this.flush();
    this.output = Buffer.allocUnsafe(OUTPUT_BYTES);
    this.outputStart = this.outputEnd = 0;
  }

  /** One peer has the link, and the next waits its turn. */
  private onPeer(peer: Duplex): void {
    peer.on('error', () => undefined).on('close', () => this.onClose(peer));
    if (this.peer === null) this.adopt(peer);
    else if (this.waiting.length < MOST_WAITING_PEERS) this.waiting.push(peer);
    else peer.destroy();
  }

  private adopt(peer: Duplex): void {
    this.peer = peer;
    this.partial = [];
    this.missing = 0;
    peer.on('data', (chunk: Buffer) => this.port.batch(() => this.onData(peer, chunk)));
    peer.on('drain', () => this.port.resume()).on('end', () => peer.destroy());
    peer.resume();
    if (this.source instanceof Server) this.port.linkChanged?.({ up: true });
  }

  private onClose(peer: Duplex): void {
    if (this.waiting.includes(peer)) this.waiting.splice(this.waiting.indexOf(peer), 1);
    if (peer !== this.peer || this.closed) return;
    this.peer = null;
    this.flush();
    this.port.resume();
    if (!(this.source instanceof Server)) {
      this.port.fail(codedError('ENODEV', `the other end of ${this.name} has gone`));
      return;
    }
    this.port.linkChanged?.({ up: false });
    const next = this.waiting.shift();
    if (next !== undefined) this.adopt(next);
  }

  private onData(peer: Duplex, chunk: Buffer): void {
    this.partial.push(chunk);
    if ((this.missing -= chunk.length) > 0) return;
    const bytes = this.partial.length === 1 ? chunk : Buffer.concat(this.partial);
    for (let at = 0; ;) {
      const length = at + LENGTH_BYTES <= bytes.length ? bytes.readUInt32BE(at) : 0;
      const end = at + LENGTH_BYTES + length;
      if (length > LARGEST_FRAME) {
        this.port.inputError();
        peer.destroy();
      }
      if (length > LARGEST_FRAME || end > bytes.length) {
        this.partial = at < bytes.length ? [bytes.subarray(at)] : [];
        this.missing = end - bytes.length;
        return;
      }
      const frame = m_devget(bytes.subarray(at + LENGTH_BYTES, end), length, 0, null);
      if (frame === null) this.port.inputError();
      else this.port.input(frame);
      at = end;
    }
  }
}

/** The driver of one connection, or of a server whose connections take turns. Closing the device closes either. */
export function stream(source: Duplex | Server, options: StreamOptions = {}): Driver {
  if (!(source instanceof Duplex || source instanceof Server))
    throw invalidType('source', 'a Duplex or a net.Server', source);
  checkOptionNames(options, ['name', 'mtu']);
  const { name = 'stream0' } = options;
  if (typeof name !== 'string') throw invalidType('name', 'a string', name);
  const mtu = checkInteger(options.mtu ?? 1500, 'mtu', IP_MIN_MTU, IP_MAX_PACKET);
  return { open: (port) => new StreamDevice(name, mtu, port, source) };
}
