// The TCP header (RFC 9293 §3.1).
import { type Address, ANY_ADDRESS } from '../../net/address.js';
import type { Flow } from '../../socket/connection-table.js';
import { add } from './sequence.js';

export const TCP_HEADER_BYTES = 20;
export const TCP_SEQ_OFFSET = 4;
const TCP_LENGTH_OFFSET = 12;
export const TCP_FLAGS_OFFSET = 13;
export const TCP_CHECKSUM_OFFSET = 16;

export const FIN = 0x01;
export const SYN = 0x02;
export const RST = 0x04;
export const PSH = 0x08;
export const ACK = 0x10;
export const ECE = 0x40;
export const CWR = 0x80;

export const LARGEST_WINDOW_FIELD = 0xffff;
export const NO_WINDOW_SCALE = -1;
export const MOST_SACK_BLOCKS = 4;

/** A segment's header, with its addresses as we see them. A stack reuses one for input and one for output. */
export class Segment implements Flow {
  localAddress: Address = ANY_ADDRESS;
  localPort = 0;
  remoteAddress: Address = ANY_ADDRESS;
  remotePort = 0;
  seq = 0;
  ack = 0;
  flags = 0;
  /** Not scaled. */
  window = 0;
  /** Bytes of data. */
  length = 0;
  /** The ECN field of the IP header. */
  ecn = 0;

  /** 0 if the option is absent. */
  mss = 0;
  windowScale = NO_WINDOW_SCALE;
  sackPermitted = false;
  hasTimestamps = false;
  tsVal = 0;
  tsEcr = 0;
  sackCount = 0;
  private readonly sackEdges = new Int32Array(2 * MOST_SACK_BLOCKS);

  /** The sequence number after it: SYN and FIN count as one each. */
  get end(): number {
    return add(this.seq, this.length + (this.flags & SYN ? 1 : 0) + (this.flags & FIN ? 1 : 0));
  }

  has(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  sackStart(block: number): number {
    return this.sackEdges[2 * block] ?? 0;
  }

  sackEnd(block: number): number {
    return this.sackEdges[2 * block + 1] ?? 0;
  }

  addSack(start: number, end: number): void {
    this.sackEdges[2 * this.sackCount] = start;
    this.sackEdges[2 * this.sackCount + 1] = end;
    this.sackCount++;
  }

  /** Starts a segment to send, with no options. */
  begin(flow: Flow, seq: number, ack: number, flags: number): this {
    this.localAddress = flow.localAddress;
    this.localPort = flow.localPort;
    this.remoteAddress = flow.remoteAddress;
    this.remotePort = flow.remotePort;
    this.seq = seq;
    this.ack = ack;
    this.flags = flags;
    this.window = this.length = this.ecn = 0;
    this.clearOptions();
    return this;
  }

  setTimestamps(tsVal: number, tsEcr: number): void {
    this.hasTimestamps = true;
    this.tsVal = tsVal;
    this.tsEcr = tsEcr;
  }

  /** Reads the fixed header of a received segment. The urgent pointer is ignored: such data stays in line (RFC 6093). */
  read(view: DataView, at: number): void {
    this.remotePort = view.getUint16(at);
    this.localPort = view.getUint16(at + 2);
    this.seq = view.getInt32(at + TCP_SEQ_OFFSET);
    this.ack = view.getInt32(at + 8);
    this.flags = view.getUint8(at + TCP_FLAGS_OFFSET);
    this.window = view.getUint16(at + 14);
    this.clearOptions();
  }

  write(view: DataView, at: number, headerLength: number, checksum: number): void {
    view.setUint16(at, this.localPort);
    view.setUint16(at + 2, this.remotePort);
    view.setInt32(at + TCP_SEQ_OFFSET, this.seq);
    view.setInt32(at + 8, this.ack);
    view.setUint8(at + TCP_LENGTH_OFFSET, headerLength << 2);
    view.setUint8(at + TCP_FLAGS_OFFSET, this.flags);
    view.setUint16(at + 14, this.window);
    view.setUint16(at + TCP_CHECKSUM_OFFSET, checksum);
    view.setUint16(at + 18, 0);
  }

  private clearOptions(): void {
    this.mss = this.sackCount = 0;
    this.windowScale = NO_WINDOW_SCALE;
    this.sackPermitted = this.hasTimestamps = false;
  }
}

export function headerLengthAt(view: DataView, at: number): number {
  return (view.getUint8(at + TCP_LENGTH_OFFSET) >> 4) * 4;
}
