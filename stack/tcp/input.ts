// SEGMENT ARRIVES (RFC 9293 §3.10.7.4), with the defences of RFC 5961.
import { m_freem, type Mbuf } from '../../mbuf/internal.js';
import { RateLimit } from '../core/rate-limit.js';
import { integerTunable } from '../core/sysctl.js';
import { release } from './closing/close.js';
import type { TcpCounter } from './counters.js';
import { completeActiveOpen, synSentInput } from './opening/handshake.js';
import { sendSyn } from './opening/syn.js';
import { receiveText } from './receiving/receive.js';
import { noteDuplicate } from './receiving/sack-blocks.js';
import { processAck, processOvertakenAck } from './sending/ack.js';
import { sendAck } from './sending/transmit.js';
import type { Tcb } from './tcb.js';
import { answerWithReset } from './wire/emit.js';
import { ACK, RST, type Segment, SYN } from './wire/segment.js';
import { add, after, distance } from './wire/sequence.js';

const CHALLENGE_LIMIT = integerTunable('net.inet.tcp.challenge_ack_limit', {
  default: 10,
  min: 1,
  max: 1_000_000,
  description: 'Most challenge ACKs that one connection sends per second',
});

/** Takes a segment and its data. Returns the reason if it is dropped. */
export function connectionInput(tcb: Tcb, segment: Segment, data: Mbuf): TcpCounter | null {
  const verdict = screen(tcb, segment);
  if (verdict === 'proceed') {
    tcb.lastHeardAt = tcb.tcp.now;
    tcb.timestamps?.onSegment(segment);
    tcb.ecn?.onSegment(segment);
    processAck(tcb, segment);
    if (tcb.state !== 'CLOSED' && segment.end !== segment.seq) return receiveText(tcb, segment, data);
  }
  m_freem(data);
  return verdict === 'proceed' ? null : verdict;
}

/** The checks that come before a segment is believed. Null if they have dealt with it. */
function screen(tcb: Tcb, segment: Segment): TcpCounter | 'proceed' | null {
  if (tcb.state === 'SYN-SENT') return synSentInput(tcb, segment);
  if (segment.has(RST)) return onReset(tcb, segment);
  if (segment.has(SYN)) return onSyn(tcb, segment);
  if (tcb.timestamps?.isOld(segment)) return onOldTimestamp(tcb, segment);
  if (isOld(tcb, segment)) return onOldSegment(tcb, segment);
  // A segment at the very edge has no room for its data, but its ACK counts.
  if (distance(tcb.rcvNxt, segment.seq) > tcb.rcvWnd) return answerUnacceptable(tcb, segment, 'dropOutOfWindow');
  if (!segment.has(ACK)) return 'dropBadFlags';
  if (tcb.state === 'SYN-RECEIVED') return onSimultaneousAck(tcb, segment) ?? 'proceed';
  return tcb.wasSentLately(segment.ack) ? 'proceed' : challenge(tcb, 'dropBadAck');
}

function isOld(tcb: Tcb, segment: Segment): boolean {
  const offset = distance(tcb.rcvNxt, segment.seq);
  return offset < 0 && offset + distance(segment.seq, segment.end) <= 0;
}

/**
 * A peer whose window we have closed numbers its ACKs from what it last had acknowledged, and so do we. Were those
 * ignored, two such ends would answer each other for ever. So news in a recent duplicate counts, as on BSD.
 */
function onOldSegment(tcb: Tcb, segment: Segment): TcpCounter {
  if (hasRecentAck(tcb, segment)) {
    if (after(segment.ack, tcb.sndUna)) processAck(tcb, segment);
    else processOvertakenAck(tcb, segment);
  }
  return tcb.state === 'CLOSED' ? 'dropDuplicate' : answerUnacceptable(tcb, segment, 'dropDuplicate');
}

/** PAWS also catches an ACK that another has overtaken by a tick of the peer's clock. */
function onOldTimestamp(tcb: Tcb, segment: Segment): TcpCounter {
  const isRecent = tcb.timestamps?.wasJustOvertaken(segment) && hasRecentAck(tcb, segment);
  if (isRecent && !after(segment.ack, tcb.sndUna)) processOvertakenAck(tcb, segment);
  return answerUnacceptable(tcb, segment, 'dropOldTimestamp');
}

function hasRecentAck(tcb: Tcb, segment: Segment): boolean {
  const isRecent = distance(segment.seq, tcb.rcvNxt) >>> 0 <= tcb.sizes.receive;
  return isRecent && segment.has(ACK) && !tcb.isOpening && tcb.wasSentLately(segment.ack);
}

/** RFC 5961 §3.2: a blind attacker can hit the window, but hardly the exact sequence number. */
function onReset(tcb: Tcb, segment: Segment): TcpCounter | null {
  if (!isExactReset(tcb, segment.seq)) {
    const offset = distance(tcb.rcvNxt, segment.seq);
    return offset > 0 && offset < tcb.rcvWnd ? challenge(tcb, 'dropBadReset') : 'dropBadReset';
  }
  tcb.tcp.counters.resetByPeer++;
  if (tcb.state === 'SYN-RECEIVED') release(tcb, 'ECONNREFUSED');
  else release(tcb, tcb.state === 'CLOSE-WAIT' ? 'EPIPE' : 'ECONNRESET');
  return null;
}

/** As on Linux, two more numbers are exact: that of the peer's FIN, and the end of what we have SACKed. */
function isExactReset({ rcvNxt, finReceived, terms, reassembly }: Tcb, seq: number): boolean {
  if (seq === rcvNxt) return true;
  return finReceived ? add(seq, 1) === rcvNxt : terms.sack && seq === reassembly?.end;
}

/** RFC 5961 §4.2: a peer that really has restarted answers the challenge with a reset. */
function onSyn(tcb: Tcb, segment: Segment): TcpCounter | null {
  if (tcb.state !== 'SYN-RECEIVED' || add(segment.seq, 1) !== tcb.rcvNxt) return challenge(tcb, 'dropUnexpectedSyn');
  if (segment.has(ACK)) return onSimultaneousAck(tcb, segment);
  sendSyn(tcb);
  return 'dropDuplicate';
}

/** The last step of a simultaneous open (RFC 9293 §3.5, figure 7). */
function onSimultaneousAck(tcb: Tcb, segment: Segment): TcpCounter | null {
  if (segment.ack !== tcb.sndNxt) {
    answerWithReset(tcb.tcp, segment);
    return 'dropBadAck';
  }
  completeActiveOpen(tcb, segment);
  return null;
}

/** Data and probes are always answered, since their sender waits for that. Answering every bare ACK could loop. */
function answerUnacceptable(tcb: Tcb, segment: Segment, reason: TcpCounter): TcpCounter {
  const isBare = segment.end === segment.seq;
  if (isBare && add(segment.seq, 1) !== tcb.rcvNxt) return challenge(tcb, reason);
  if (!isBare && !after(segment.end, tcb.rcvNxt)) {
    noteDuplicate(tcb, segment.seq, segment.end);
    tcb.delayedAck.hurry();
  }
  sendAck(tcb);
  return reason;
}

/** The limit is each connection's own: a shared one tells an attacker when a guess has hit (CVE-2016-5696). */
function challenge(tcb: Tcb, reason: TcpCounter): TcpCounter {
  const { tcp } = tcb;
  tcb.challengeAcks ??= new RateLimit();
  if (tcb.challengeAcks.allow(tcp.now, tcp.sysctl.read(CHALLENGE_LIMIT))) {
    tcp.counters.challengeAcks++;
    sendAck(tcb);
  } else {
    tcp.counters.challengeAcksSuppressed++;
  }
  return reason;
}
