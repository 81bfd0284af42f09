// What to send now: first what was lost, then new data, then an ACK if neither carried it.
import { headerBytesTo } from '../../ip/network-layer.js';
import { IP_MAX_PACKET } from '../../ip/protocols.js';
import { restartAfterIdle } from '../congestion/window.js';
import type { Tcb } from '../tcb.js';
import { after, distance } from '../wire/sequence.js';
import { refreshPath } from './path-mtu.js';
import { payloadLimit, resend, sendAck, sendNew } from './transmit.js';

const LONGEST_TCP_HEADER = 60;

/** New data stops after so many `packets`, and goes on when the rota comes to it. */
export function tcpOutput(tcb: Tcb, packets = tcb.tcp.rota.allowance): void {
  if (tcb.state === 'CLOSED' || tcb.isOpening) return;
  refreshPath(tcb);
  if (resendLost(tcb) && (tcb.unsent > 0 || tcb.isFinishing)) sendNewData(tcb, packets);
  if (!tcb.delayedAck.isDue) return;
  if (replyMayFollow(tcb)) tcb.outputTask.schedule();
  else sendAck(tcb);
}

/** A request that came with the handshake is read one turn after its socket is accepted. */
function replyMayFollow({ receiveBuffer, reading, wakeup, mss }: Tcb): boolean {
  return receiveBuffer.length > 0 && receiveBuffer.length <= mss && reading && wakeup?.scheduled === true;
}

/** True if nothing lost is left waiting. */
function resendLost(tcb: Tcb): boolean {
  const { lost } = tcb.scoreboard;
  for (let range = lost.oldest; range !== null; range = lost.oldest) {
    const size = payloadLimit(tcb);
    const offset = distance(tcb.sndUna, range.start);
    const room = congestionRoom(tcb, size);
    if (room < Math.min(size, range.length)) return false;
    // The first segment goes even into a window that has shrunk, as its probe. Rounding is no shrinking (RFC 7323 §2.4).
    if (offset > 0 && offset + 1 >= tcb.sndWnd + (1 << tcb.terms.sndScale)) return false;
    const most = Math.max(size, wholeSegments(Math.min(room, tcb.sndWnd - offset, burstLimit(tcb, size)), size));
    tcb.scoreboard.gatherLost(range, Math.min(most, room));
    if (offset === 0) tcb.retransmitTimer.restart();
    if (!resend(tcb, range, most)) return false;
  }
  return true;
}

function sendNewData(tcb: Tcb, packets: number): void {
  const wasIdle = tcb.flightSize === 0;
  const { sndNxt } = tcb;
  const { counters, rota } = tcb.tcp;
  const pauseAt = counters.segmentsSent + packets;
  let paused = false;
  restartAfterIdle(tcb);
  while (!tcb.finSent) {
    const length = nextLength(tcb);
    const finAlone = tcb.isFinishing && tcb.unsent === 0;
    if (length === 0 && !finAlone) break;
    // A short message never waits behind bulk data.
    paused = counters.segmentsSent >= pauseAt && tcb.unsent > tcb.mss;
    if (paused || !sendNew(tcb, length)) break;
  }

  if (paused) rota.join(tcb);
  if (tcb.sndNxt !== sndNxt) {
    if (wasIdle) tcb.retransmitTimer.restart();
    tcb.lossProbe.schedule();
  } else if (wasIdle && !paused && !tcb.retransmitTimer.running) {
    // If it is the peer's window that holds us back, no ACK is on its way to reopen it: persist.ts takes over.
    tcb.retransmitTimer.start();
  }
}

/** How much new data to send in the next segment or burst, avoiding silly windows (RFC 9293 §3.8.6.2.1). */
function nextLength(tcb: Tcb): number {
  const { unsent, usableWindow } = tcb;
  if (unsent === 0 || usableWindow <= 0) return 0;
  const size = payloadLimit(tcb);
  const room = congestionRoom(tcb, size);
  if (room < Math.min(size, unsent, usableWindow)) return 0;

  // A burst would repeat CWR in each of its segments.
  const length = Math.min(unsent, usableWindow, room, tcb.ecn?.hasReductionToReport ? size : burstLimit(tcb, size));
  const smallIsWorthwhile = length === unsent || (length < size && length >= tcb.maxSndWnd >> 1);
  return smallIsWorthwhile && nagleAllows(tcb) ? length : wholeSegments(length, size);
}

/** Nagle's algorithm in Minshall's form: one small segment may be outstanding, so a large write's tail does not wait. */
function nagleAllows(tcb: Tcb): boolean {
  const smallOutstanding = after(tcb.smallSegmentEnd, tcb.sndUna) && !after(tcb.smallSegmentEnd, tcb.sndNxt);
  return !smallOutstanding || tcb.noDelay || tcb.isFinishing;
}

/** With nothing in the network, one segment always goes: no ACK would come to release it. */
function congestionRoom(tcb: Tcb, size: number): number {
  const { pipe } = tcb;
  const room = pipe === 0 ? Math.max(tcb.cwnd, size) : tcb.cwnd - pipe;
  return tcb.congestion.pacer?.admit(room) ?? room;
}

/** A window goes in at least two bursts, so that the loss of one draws a SACK from the other. */
function burstLimit(tcb: Tcb, size: number): number {
  // Each segment of a burst would repeat a D-SACK, and the peer would count that many duplicates.
  if (tcb.duplicate !== null) return size;
  const largest = IP_MAX_PACKET - headerBytesTo(tcb.remoteAddress) - LONGEST_TCP_HEADER;
  return Math.max(size, wholeSegments(Math.min(largest, tcb.cwnd >> 1), size));
}

function wholeSegments(length: number, size: number): number {
  return length - (length % size);
}
