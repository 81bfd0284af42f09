// The user calls of an open connection (RFC 9293 §3.9.1). None of them calls back: the socket is woken later.
import { M_RDONLY, type Mbuf } from '../../mbuf/internal.js';
import { abort } from './closing/close.js';
import { Orphan } from './closing/orphan.js';
import { READ_BYTES, windowUpdateIsDue } from './receiving/receive-window.js';
import { tcpOutput } from './sending/output.js';
import { PACKETS_PER_TURN } from './sending/rota.js';
import { sendSpace } from './sending/writer.js';
import type { Tcb } from './tcb.js';

/** Copies in as much of `bytes`, from `offset` on, as there is room for. If that is not all, the socket is woken later. */
export function send(tcb: Tcb, bytes: Uint8Array, offset: number): number {
  const wanted = bytes.length - offset;
  const allowed = Math.min(wanted, sendSpace(tcb));
  const taken = tcb.sendBuffer.write(bytes, offset, allowed);
  tcb.writerWaiting = taken < wanted;
  if (taken < allowed) tcb.tcp.starvedWriters.add(tcb);
  if (taken > 0) tcb.outputTask.schedule();
  return taken;
}

/** Takes a whole chain without a copy, or returns false and wakes the socket when there is room. */
export function sendChain(tcb: Tcb, chain: Mbuf): boolean {
  tcb.writerWaiting = sendSpace(tcb) === 0;
  if (tcb.writerWaiting) return false;
  // Later writes must not be packed into the rest of a caller's buffer.
  for (let m: Mbuf | null = chain; m !== null; m = m.m_next) if (m.m_ext?.pool === null) m.m_flags |= M_RDONLY;
  tcb.sendBuffer.append(chain);
  tcb.outputTask.schedule();
  return true;
}

export function receive(tcb: Tcb): Buffer | null {
  const bytes = tcb.receiveBuffer.read(READ_BYTES);
  afterRead(tcb, bytes?.length ?? 0);
  return bytes;
}

/** As `receive`, into the caller's memory. Returns how many bytes. */
export function receiveInto(tcb: Tcb, target: Uint8Array): number {
  const count = tcb.receiveBuffer.readInto(target);
  afterRead(tcb, count);
  return count;
}

/** All that has arrived, without a copy. The caller owns the chain. */
export function receiveChain(tcb: Tcb): Mbuf | null {
  const { length } = tcb.receiveBuffer;
  const chain = tcb.receiveBuffer.detach();
  afterRead(tcb, length);
  return chain;
}

function afterRead(tcb: Tcb, count: number): void {
  if (count > 0 && tcb.state !== 'CLOSED') tcb.sizes.onRead(tcb, count);
  updateWindow(tcb);
}

export function setReading(tcb: Tcb, reading: boolean): void {
  if (tcb.reading === reading) return;
  tcb.reading = reading;
  if (!reading) return;
  if (tcb.receiveBuffer.length > 0 || tcb.finReceived || tcb.state === 'CLOSED') tcb.wakeup?.schedule();
  else updateWindow(tcb);
}

function updateWindow(tcb: Tcb): void {
  if (tcb.state !== 'CLOSED' && !tcb.isOpening && windowUpdateIsDue(tcb)) tcb.delayedAck.sendSoon();
}

export function setNoDelay(tcb: Tcb, noDelay: boolean): void {
  tcb.noDelay = noDelay;
  if (noDelay && tcb.unsent > 0) tcb.outputTask.schedule();
}

export function setUserTimeout(tcb: Tcb, ms: number): void {
  tcb.userTimeout = ms;
  tcb.retransmitTimer.expireBy(tcb.retransmitTimer.giveUpAt);
}

/** Half-close: the FIN follows the data that is queued. */
export function shutdown(tcb: Tcb): void {
  if (tcb.state === 'ESTABLISHED') tcb.state = 'FIN-WAIT-1';
  else if (tcb.state === 'CLOSE-WAIT') tcb.state = 'LAST-ACK';
  else return;
  tcb.outputTask.schedule();
}

/** The socket is gone. What it wrote is still delivered, and with `holdProcess` the process waits for that. */
export function close(tcb: Tcb, holdProcess: boolean): void {
  // RFC 2525 §2.17: a FIN would tell the peer that its data was read.
  if (tcb.isOpening || tcb.receiveBuffer.length > 0 || (tcb.reassembly?.storage ?? 0) > 0) {
    resetAndClose(tcb);
    return;
  }
  const orphan = detachSocket(tcb);
  shutdown(tcb);
  if (tcb.state === 'FIN-WAIT-2') orphan.limitFinWait2();
  if (holdProcess && tcb.isFinishing) orphan.holdProcess();
}

/** What was written and fits the window still goes before the reset, as it would have from a kernel socket. */
export function resetAndClose(tcb: Tcb): void {
  if (tcb.unsent > 0) tcpOutput(tcb, PACKETS_PER_TURN);
  detachSocket(tcb);
  abort(tcb);
}

function detachSocket(tcb: Tcb): Orphan {
  tcb.wakeup = null;
  tcb.reading = tcb.writerWaiting = false;
  tcb.receiveBuffer.clear();
  return (tcb.orphan ??= new Orphan(tcb));
}
