// The segments of an open connection. One that cannot be sent counts as lost, and is repaired like any other.
import { isRateBased } from '../congestion/control.js';
import { advertiseWindow } from '../receiving/receive-window.js';
import { addSackBlocks, sackBlockCount } from '../receiving/sack-blocks.js';
import type { SentRange } from '../recovery/sent-range.js';
import type { Tcb } from '../tcb.js';
import { emit, emitWithoutData } from '../wire/emit.js';
import { sackOptionLength } from '../wire/options.js';
import { ACK, FIN, PSH, RST, type Segment } from '../wire/segment.js';
import { add, distance } from '../wire/sequence.js';
import { mayFragment } from './path-mtu.js';

/** The data that fits in the next segment, beside its options (RFC 6691). */
export function payloadLimit(tcb: Tcb): number {
  return tcb.mss - sackOptionLength(sackBlockCount(tcb));
}

export function sendAck(tcb: Tcb): void {
  emitWithoutData(tcb.tcp, beginSegment(tcb, acceptableSeq(tcb), false));
}

/** An ACK with a sequence number that the peer has seen, which it must answer (RFC 9293 §3.8.4). */
export function sendPrompt(tcb: Tcb): void {
  emitWithoutData(tcb.tcp, beginSegment(tcb, add(tcb.sndUna, -1), false));
}

export function sendReset(tcb: Tcb): void {
  const segment = tcb.tcp.outgoing.begin(tcb, acceptableSeq(tcb), tcb.rcvNxt, RST | ACK);
  tcb.timestamps?.stamp(segment);
  emitWithoutData(tcb.tcp, segment);
}

/** Sends the next `length` bytes, and the FIN if they are the last. False if that failed. */
export function sendNew(tcb: Tcb, length: number): boolean {
  const { tcp, sndNxt } = tcb;
  const size = payloadLimit(tcb);
  const withFin = tcb.isFinishing && length === tcb.unsent;
  const segment = beginSegment(tcb, sndNxt, length > 0);
  if (length > 0) tcb.ecn?.markNewData(segment);
  if (withFin) tcb.finSent = true;
  tcb.sndNxt = add(sndNxt, length + (withFin ? 1 : 0));
  tcb.scoreboard.onSent(sndNxt, tcb.sndNxt, tcp.now);
  if (length % size !== 0) tcb.smallSegmentEnd = tcb.sndNxt;
  tcp.counters.bytesSent += length;
  return sendData(tcb, segment, length, size, withFin);
}

/** Sends the first `most` bytes of a range again. False if that failed. */
export function resend(tcb: Tcb, range: SentRange, most: number): boolean {
  const { tcp } = tcb;
  const size = payloadLimit(tcb);
  const endsWithFin = tcb.finSent && range.end === tcb.sndNxt;
  const dataLength = range.length - (endsWithFin ? 1 : 0);
  const length = Math.min(dataLength, most);
  const withFin = endsWithFin && length === dataLength;
  const segment = beginSegment(tcb, range.start, length > 0);
  tcb.scoreboard.onResent(range, withFin ? range.end : add(range.start, length), tcp.now);
  tcb.undo?.onRetransmit(range, segment.tsVal);
  tcp.counters.retransmits++;
  tcp.counters.bytesRetransmitted += length;
  return sendData(tcb, segment, length, size, withFin);
}

/** Sends a segment, or a burst of them: in one piece if the interface cuts it, and else cut here. */
function sendData(tcb: Tcb, segment: Segment, length: number, segmentSize: number, withFin: boolean): boolean {
  const offset = distance(tcb.sndUna, segment.seq);
  tcb.prr?.onSent(length);
  if (isRateBased(tcb.congestion)) tcb.congestion.onSent(length);
  tcb.lastSentAt = tcb.tcp.now;
  let left = length;
  if (tcb.path?.segmentationOffload !== true) {
    for (; left > segmentSize; left -= segmentSize) {
      if (!sendPiece(tcb, segment, segmentSize, segmentSize)) return false;
      segment.seq = add(segment.seq, segmentSize);
    }
  }
  if (withFin) segment.flags |= FIN;
  if (length > 0 && offset + length === tcb.sendBuffer.length) segment.flags |= PSH;
  return sendPiece(tcb, segment, left, segmentSize);
}

function sendPiece(tcb: Tcb, segment: Segment, length: number, segmentSize: number): boolean {
  const { tcp } = tcb;
  const payload = tcb.sendBuffer.cut(distance(tcb.sndUna, segment.seq), length);
  if (payload !== null && length > segmentSize) {
    tcp.counters.tsoBursts++;
    payload.m_pkthdr.tso_segsz = segmentSize;
  }
  const error = emit(tcp, segment, payload, !mayFragment(tcb));
  if (error === 'ENETUNREACH') tcb.softError = error;
  return error === null;
}

function beginSegment(tcb: Tcb, seq: number, withData: boolean): Segment {
  const segment = tcb.tcp.outgoing.begin(tcb, seq, tcb.rcvNxt, ACK | (tcb.ecn?.flags ?? 0));
  segment.window = advertiseWindow(tcb);
  tcb.timestamps?.stamp(segment);
  addSackBlocks(tcb, segment);
  tcb.delayedAck.onSent(withData);
  return segment;
}

/** If the peer has shrunk its window by more than scaling explains, it would ignore a segment at sndNxt. */
function acceptableSeq(tcb: Tcb): number {
  return tcb.isOpening || -tcb.usableWindow < 1 << tcb.terms.sndScale ? tcb.sndNxt : add(tcb.sndUna, tcb.sndWnd);
}
