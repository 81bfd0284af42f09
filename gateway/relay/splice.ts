// An open connection of the stack, joined to one of the host's: data, back-pressure, FINs and resets, both ways.
import type { HostStream } from '../../drivers/host/host.js';
import {
  m_copydata,
  m_free,
  m_freem,
  m_get,
  M_NOWAIT,
  m_length,
  type Mbuf,
  MCLBYTES,
  MEXTADD,
  EXT_MOD_TYPE,
  MJUM64BYTES,
  MT_DATA,
} from '../../mbuf/internal.js';
import { memoryIsExhausted, memoryIsTight } from '../../stack/core/memory.js';
import type { Timer } from '../../stack/core/timers.js';
import { setKeepalive } from '../../stack/tcp/closing/keepalive.js';
import { sendSpace } from '../../stack/tcp/sending/writer.js';
import type { Tcb } from '../../stack/tcp/tcb.js';
import {
  close,
  receiveChain,
  resetAndClose,
  sendChain,
  setNoDelay,
  setReading,
  shutdown,
} from '../../stack/tcp/user.js';
import type { Flow } from './flow.js';

/** A reset waits for the data before it, unless that makes no progress for this long. */
const LINGER_MS = 5000;
const MEMORY_RETRY_MS = 20;
/** A FIN does not say whether the guest's socket is closed, or still listens. A probe finds out. */
const HALF_CLOSED_PROBE_MS = 75_000;
const HALF_CLOSED_LIMIT_MS = 3_600_000;

export class Splice {
  /** From the guest, and not yet taken by the host. TCP's window stays as it is meanwhile. */
  private pending: Mbuf | null = null;
  private sentFinToHost = false;
  private hostIsClosed = false;
  private isResetting = false;
  /** While it waits to end: a measure of progress, and since when that has not changed. */
  private stall: { mark: number; since: number } | null = null;

  constructor(
    private readonly flow: Flow,
    private readonly timer: Timer<Flow>,
    private readonly tcb: Tcb,
    private readonly stream: HostStream,
  ) {
    setNoDelay(tcb, true);
    setKeepalive(tcb, true, 0);
    tcb.reading = true;
  }

  /** Moves whatever can be moved. True once both sides are closed. */
  pump(): boolean {
    const { tcb, stream } = this;
    if (!this.hostIsClosed) {
      this.toHost();
      this.toGuest();
      const guestIsCut = tcb.state === 'CLOSED' && (tcb.error !== null || !tcb.finReceived);
      if (guestIsCut || stream.error !== null) return this.passResetOn(guestIsCut);
      if (!this.sentFinToHost || stream.end === null || stream.flushing) return this.limitHalfClose();
      stream.close();
      this.hostIsClosed = true;
    }
    return tcb.state === 'CLOSED';
  }

  undelivered(): number {
    if (this.hostIsClosed || this.stream.error !== null) return 0;
    const held = this.tcb.receiveBuffer.length + (this.pending === null ? 0 : m_length(this.pending));
    // The kernel counts a FIN as a byte.
    return held + Math.max(0, this.stream.undelivered() - Number(this.sentFinToHost));
  }

  /** Ends both sides now. If the host has had all that the guest had to say, it is left to deliver that. */
  cut(): void {
    const { stream } = this;
    if (this.sentFinToHost && !stream.flushing && !this.isResetting) stream.close();
    else stream.reset();
    m_freem(this.pending);
    this.pending = null;
    if (this.tcb.state === 'CLOSED') close(this.tcb, false);
    else resetAndClose(this.tcb);
  }

  private toHost(): void {
    const { tcb, stream } = this;
    while ((this.pending ??= receiveChain(tcb)) !== null) {
      const count = stream.write(this.pending);
      this.flow.bytesSent += count;
      // A guest that is stuck in a write would not read the answer that comes before the reset.
      this.pending = dropFront(this.pending, stream.error === null ? count : Infinity);
      if (count === 0 && this.pending !== null) break;
    }
    if (this.pending !== null && memoryIsTight()) this.pending = outOfPools(this.pending);
    setReading(tcb, this.pending === null);
    if (this.pending !== null || !tcb.finReceived || this.sentFinToHost || stream.error !== null) return;
    this.sentFinToHost = true;
    stream.shutdown();
    setKeepalive(tcb, true, HALF_CLOSED_PROBE_MS);
  }

  private toGuest(): void {
    const { tcb, stream } = this;
    tcb.writerWaiting = false;
    while (stream.readable && tcb.state !== 'CLOSED') {
      const room = this.roomTowardsGuest();
      tcb.writerWaiting = room === 0;
      const chain = room === 0 ? null : stream.read(room);
      if (chain === null) break;
      this.flow.bytesReceived += m_length(chain);
      sendChain(tcb, chain);
    }
    if (stream.readable && !tcb.writerWaiting && tcb.state !== 'CLOSED') this.timer.start(MEMORY_RETRY_MS);
    if (stream.end === 'fin') shutdown(tcb);
  }

  /** In whole clusters. When memory is tight, a flow has one at a time, and a large one only if the guest has room. */
  private roomTowardsGuest(): number {
    const { tcb } = this;
    if (!memoryIsTight()) return Math.ceil(sendSpace(tcb) / MJUM64BYTES) * MJUM64BYTES;
    if (tcb.sendBuffer.length > 0) return 0;
    return memoryIsExhausted() ? MCLBYTES : Math.min(Math.max(tcb.sndWnd, MCLBYTES), MJUM64BYTES);
  }

  /** One side has been reset. What it sent before that is delivered first, as it would have been without us. */
  private passResetOn(guestIsCut: boolean): boolean {
    const { tcb, stream } = this;
    const unread = Number(stream.end === null) + Number(tcb.isFinishing);
    const backlog = guestIsCut ? this.undelivered() : tcb.sendBuffer.length + unread;
    this.isResetting = true;
    const waited = this.stalledFor(-backlog);
    if (backlog > 0 && waited < LINGER_MS) {
      this.timer.start(1 + waited / 2);
      return false;
    }
    this.cut();
    return true;
  }

  /** Nothing may ever tell of a peer that has gone after its FIN. True once it is given up. */
  private limitHalfClose(): boolean {
    const { flow, timer } = this;
    if (!this.sentFinToHost && this.stream.end === null) return false;
    const left = HALF_CLOSED_LIMIT_MS - this.stalledFor(flow.bytesSent + flow.bytesReceived);
    this.isResetting = left <= 0;
    if (this.isResetting) this.cut();
    else if (!timer.running) timer.start(left);
    return this.isResetting;
  }

  private stalledFor(mark: number): number {
    const { now } = this.tcb.tcp;
    if (this.stall?.mark !== mark) this.stall = { mark, since: now };
    return now - this.stall.since;
  }
}

function dropFront(chain: Mbuf, count: number): Mbuf | null {
  let m: Mbuf | null = chain;
  let left = count;
  for (; m !== null && m.m_len <= left; m = m_free(m)) left -= m.m_len;
  if (m === null) return null;
  m.m_data += left;
  m.m_len -= left;
  return m;
}

/** Data that waits for a slow server gives its clusters back, for the flows that are moving. */
function outOfPools(chain: Mbuf): Mbuf {
  const m = chain.m_ext?.pool === null ? null : m_get(M_NOWAIT, MT_DATA);
  if (m === null) return chain;
  const bytes = Buffer.allocUnsafeSlow(m_length(chain));
  m_copydata(chain, 0, bytes.length, bytes);
  m_freem(chain);
  MEXTADD(m, bytes, bytes.length, null, null, null, 0, EXT_MOD_TYPE);
  m.m_len = bytes.length;
  return m;
}
