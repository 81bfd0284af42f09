// The active open (RFC 9293 §3.5), and the step to ESTABLISHED that a passive open shares with it.
import type { ErrorCode } from '../../core/errors.js';
import { familyOf, isMulticast, isUnspecified } from '../../net/address.js';
import type { Flow } from '../../socket/connection-table.js';
import { isBoundTo, pickEphemeralPort } from '../../socket/ports.js';
import { release } from '../closing/close.js';
import { applyDefaultKeepalive } from '../closing/keepalive.js';
import { Ecn } from '../congestion/ecn.js';
import { initialWindow } from '../congestion/window.js';
import type { TcpCounter } from '../counters.js';
import { INITIAL_RTO_MS, NO_SAMPLE } from '../recovery/rtt.js';
import { refreshPath } from '../sending/path-mtu.js';
import { Tcb } from '../tcb.js';
import type { Tcp } from '../tcp.js';
import { Timestamps } from '../timestamps.js';
import { answerWithReset } from '../wire/emit.js';
import { ACK, FIN, RST, type Segment, SYN } from '../wire/segment.js';
import { add } from '../wire/sequence.js';
import { negotiate, ourTerms, sendSyn, synWindow } from './syn.js';

/** RFC 6298 §5.7. */
const RTO_AFTER_LOST_SYN_MS = 3000;
const SYN_AFTER_RESET_MS = 10;

/** `wanted` has ANY_ADDRESS and port 0 for what the stack is to choose. */
export function connect(tcp: Tcp, wanted: Flow): Tcb | ErrorCode {
  const flow = chooseLocalEnd(tcp, wanted);
  if (typeof flow === 'string') return flow;
  const { iss, tsOffset } = tcp.secrets.initialNumbers(flow, tcp.now);
  const old = tcp.connections.find(flow);
  const tcb = new Tcb(tcp, flow, { iss: old?.kind === 'timeWait' ? old.reuse() : iss, tsOffset }, ourTerms(tcp));
  tcp.connections.add(tcb);
  tcp.counters.connectsStarted++;
  applyDefaultKeepalive(tcb);
  sendSyn(tcb);
  tcb.retransmitTimer.restart();
  return tcb;
}

function chooseLocalEnd(tcp: Tcp, wanted: Flow): Flow | ErrorCode {
  const { network } = tcp;
  const { remotePort } = wanted;
  const remoteAddress = network.withDefaultZone(wanted.remoteAddress);
  const bound = isUnspecified(wanted.localAddress) ? null : network.withDefaultZone(wanted.localAddress);
  if (!network.speaks(familyOf(remoteAddress))) return 'EAFNOSUPPORT';
  if (bound !== null && familyOf(bound) !== familyOf(remoteAddress)) return 'EINVAL';
  if (bound !== null && !network.answersFor(bound)) return 'EADDRNOTAVAIL';
  const isForMany = network.isBroadcast(remoteAddress) || isMulticast(remoteAddress);
  const path = isForMany ? null : network.path(remoteAddress, wanted.localAddress);
  if (path === null) return 'ENETUNREACH';
  if (remotePort === 0) return 'ECONNREFUSED';

  const localAddress = bound ?? path.source;
  if (isUnspecified(localAddress)) return 'EADDRNOTAVAIL';
  const from = (localPort: number): Flow => ({ localAddress, localPort, remoteAddress, remotePort });
  const isFree = (port: number): boolean => {
    const other = tcp.connections.find(from(port));
    const taken = other !== null && !(other.kind === 'timeWait' && other.isReusable);
    return !taken && !tcp.listeners.at(port).some((listener) => isBoundTo(listener, localAddress));
  };
  if (wanted.localPort !== 0) return isFree(wanted.localPort) ? from(wanted.localPort) : 'EADDRINUSE';
  const wouldMeetItself = (port: number): boolean => port === remotePort && localAddress === remoteAddress;
  const port = pickEphemeralPort(tcp.core, (candidate) => isFree(candidate) && !wouldMeetItself(candidate));
  return port === 0 ? 'EADDRNOTAVAIL' : from(port);
}

/** RFC 9293 §3.10.7.3. Data on a SYN is not acknowledged, so the peer sends it again. */
export function synSentInput(tcb: Tcb, segment: Segment): TcpCounter | null {
  if (segment.has(ACK) && segment.ack !== tcb.sndNxt) return rejectOldConnection(tcb, segment);
  if (segment.has(RST)) {
    if (!segment.has(ACK)) return 'dropBadReset';
    release(tcb, 'ECONNREFUSED');
    return null;
  }
  if (!segment.has(SYN)) return 'dropBadFlags';

  negotiate(tcb.tcp, tcb.terms, segment);
  synchronize(tcb, segment.seq, segment.tsVal);
  if (segment.has(ACK)) {
    completeActiveOpen(tcb, segment);
  } else {
    tcb.state = 'SYN-RECEIVED';
    sendSyn(tcb);
  }
  return null;
}

/** The peer still has an earlier connection, probably in TIME-WAIT. The reset ends that, so the next SYN will do. */
function rejectOldConnection(tcb: Tcb, segment: Segment): TcpCounter {
  answerWithReset(tcb.tcp, segment);
  const { retransmitTimer } = tcb;
  if (retransmitTimer.backoff === 0 && !segment.has(RST)) retransmitTimer.expireBy(tcb.tcp.now + SYN_AFTER_RESET_MS);
  return 'dropBadAck';
}

export function completeActiveOpen(tcb: Tcb, segment: Segment): void {
  tcb.tcp.counters.connected++;
  establish(tcb, segment, tcb.lastSentAt, tcb.retransmitTimer.backoff);
  tcb.delayedAck.sendSoon();
  tcb.wakeup?.schedule();
}

/** Takes the peer's initial sequence number and timestamp, once the terms are agreed. */
export function synchronize(tcb: Tcb, irs: number, tsVal: number): void {
  tcb.rcvNxt = add(irs, 1);
  tcb.rcvAdv = add(tcb.rcvNxt, synWindow(tcb.tcp));
  tcb.delayedAck.synchronize();
  if (tcb.terms.timestamps) tcb.timestamps = new Timestamps(tcb, tsVal);
  if (tcb.terms.ecn) tcb.ecn = new Ecn(tcb);
}

/** `segment` acknowledges our SYN, which was first sent at `synSentAt` (NaN if unknown), and `resends` times more. */
export function establish(tcb: Tcb, segment: Segment, synSentAt: number, resends: number): void {
  tcb.state = 'ESTABLISHED';
  tcb.wasEstablished = true;
  tcb.sndUna = tcb.sndNxt;
  tcb.sndWnd = tcb.maxSndWnd = segment.has(SYN) ? segment.window : segment.window << tcb.terms.sndScale;
  tcb.sndWl1 = segment.seq;
  tcb.lastHeardAt = tcb.tcp.now;
  tcb.retransmitTimer.endBackoff();
  tcb.retransmitTimer.onProgress();
  refreshPath(tcb);

  const isTimed = resends === 0 && synSentAt <= tcb.tcp.now;
  const rtt = isTimed ? tcb.tcp.now - synSentAt : echoedRtt(tcb, segment);
  if (rtt !== NO_SAMPLE) tcb.rtt.addSample(rtt, tcb.tcp.now);
  if (resends > 0) tcb.rtt.initialRto = RTO_AFTER_LOST_SYN_MS;
  // RFC 6928 §2.
  tcb.cwnd = resends > 1 ? tcb.mss : initialWindow(tcb);
}

/** If the ACK of a cookie is lost, the peer's data or FIN echoes the same timestamp, however much later it is sent. */
function echoedRtt(tcb: Tcb, segment: Segment): number {
  const rtt = tcb.timestamps?.echoedRtt(segment) ?? NO_SAMPLE;
  return rtt > INITIAL_RTO_MS && (segment.length > 0 || segment.has(FIN)) ? NO_SAMPLE : rtt;
}
