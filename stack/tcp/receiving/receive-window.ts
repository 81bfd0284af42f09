import { MJUM64BYTES } from '../../../mbuf/internal.js';
import { memoryIsExhausted, memoryIsTight } from '../../core/memory.js';
import { STORAGE_PER_BYTE } from '../../socket/buffer.js';
import type { Tcb } from '../tcb.js';
import { LARGEST_WINDOW_FIELD } from '../wire/segment.js';
import { add, later } from '../wire/sequence.js';

/** The most that the socket takes from the receive buffer at once. */
export const READ_BYTES = 64 * 1024;

/** The memory that a buffer of this size may pin. */
export function storageLimit(size: number): number {
  return size * STORAGE_PER_BYTE + 2 * MJUM64BYTES;
}

/** Data that a reader is waiting for is gone by the end of the turn, so there is always room for that. */
export function hasMemoryForData({ receiveBuffer, reading, sizes }: Tcb): boolean {
  if (reading && receiveBuffer.length < READ_BYTES) return true;
  if (receiveBuffer.length === 0) return !memoryIsExhausted();
  return receiveBuffer.storage < storageLimit(sizes.receive) && !memoryIsTight();
}

/** RFC 9293 §3.8.6.2.2: the right edge moves only by a useful amount, and never back. */
function windowWithin(tcb: Tcb, size: number): number {
  const space = Math.min(size - tcb.receiveBuffer.length, LARGEST_WINDOW_FIELD << tcb.terms.rcvScale);
  return space - tcb.rcvWnd >= Math.min(size >> 1, tcb.mss) ? space : tcb.rcvWnd;
}

/** When memory is tight, no more is invited than `hasMemoryForData` will take. */
function windowToOffer(tcb: Tcb): number {
  const size = tcb.sizes.receive;
  const offer = windowWithin(tcb, size);
  return offer > tcb.rcvWnd && memoryIsTight() ? windowWithin(tcb, Math.min(size, READ_BYTES)) : offer;
}

/**
 * The window field of a segment about to be sent. Scaling rounds it down, which RFC 7323 §2.4 allows so long as data up
 * to the old edge is still taken: rounding up would let tiny segments push the edge on for ever.
 */
export function advertiseWindow(tcb: Tcb): number {
  tcb.windowWithdrawn = !hasMemoryForData(tcb);
  if (tcb.windowWithdrawn) return 0;
  const field = windowToOffer(tcb) >> tcb.terms.rcvScale;
  tcb.rcvAdv = later(tcb.rcvAdv, add(tcb.rcvNxt, field << tcb.terms.rcvScale));
  return field;
}

/** Whether reading has at least doubled the window that the peer knows of. */
export function windowUpdateIsDue(tcb: Tcb): boolean {
  if (tcb.finReceived) return false;
  if (tcb.windowWithdrawn) return hasMemoryForData(tcb);
  const offer = windowToOffer(tcb);
  return offer > tcb.rcvWnd && offer >= 2 * tcb.rcvWnd;
}
