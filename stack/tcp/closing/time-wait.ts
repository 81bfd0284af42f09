import { integerTunable } from '../../core/sysctl.js';
import { Timer } from '../../core/timers.js';
import type { Address } from '../../net/address.js';
import type { Flow } from '../../socket/connection-table.js';
import type { Tcb } from '../tcb.js';
import type { Connection, Tcp } from '../tcp.js';
import { timestampAt, usesRfc1323 } from '../timestamps.js';
import { emitWithoutData } from '../wire/emit.js';
import { ACK, FIN, RST, type Segment, SYN } from '../wire/segment.js';
import { add, after, before } from '../wire/sequence.js';

const MSL = integerTunable('net.inet.tcp.msl', {
  default: 30_000,
  min: 1,
  max: 600_000,
  description: 'Maximum segment lifetime in milliseconds; TIME-WAIT lasts for two',
});

const MOST_TIME_WAITS = integerTunable('net.inet.tcp.maxtcptw', {
  default: 65_536,
  min: 0,
  max: 2 ** 24,
  description: 'Most connections in TIME-WAIT; further ones skip it',
});

/** After this long our timestamps have moved on enough for the peer to tell a new connection from the old. */
const REUSE_DELAY_MS = 1000;
const BARE_ACK_INTERVAL_MS = 500;

/** What is left of a connection in TIME-WAIT: enough to acknowledge its FIN again. */
export class TimeWait implements Flow {
  readonly kind = 'timeWait';
  readonly localAddress: Address;
  readonly localPort: number;
  readonly remoteAddress: Address;
  readonly remotePort: number;
  nextInBucket: Connection | null = null;
  private readonly tcp: Tcp;
  private readonly sndNxt: number;
  private readonly rcvNxt: number;
  private readonly window: number;
  private readonly timestamps: boolean;
  private readonly tsOffset: number;
  private readonly tsRecent: number;
  private lastAckAt: number;
  private readonly timer: Timer<TimeWait>;

  static enter(tcb: Tcb): void {
    const { tcp } = tcb;
    if (tcp.timeWaitCount >= tcp.sysctl.read(MOST_TIME_WAITS)) {
      tcp.counters.timeWaitOverflows++;
      return;
    }
    tcp.timeWaitCount++;
    tcp.connections.add(new TimeWait(tcb));
  }

  private constructor(tcb: Tcb) {
    this.localAddress = tcb.localAddress;
    this.localPort = tcb.localPort;
    this.remoteAddress = tcb.remoteAddress;
    this.remotePort = tcb.remotePort;
    this.tcp = tcb.tcp;
    this.sndNxt = tcb.sndNxt;
    this.rcvNxt = tcb.rcvNxt;
    this.window = tcb.rcvWnd >> tcb.terms.rcvScale;
    this.timestamps = tcb.terms.timestamps;
    this.tsOffset = tcb.tsOffset;
    this.tsRecent = tcb.timestamps?.recent ?? 0;
    this.lastAckAt = tcb.tcp.now;
    this.timer = new Timer<TimeWait>(tcb.tcp.timers, this, expire);
    this.restartTimer();
  }

  /** Whether a connection of ours may take its place. */
  get isReusable(): boolean {
    return this.timestamps && this.tcp.now - this.lastAckAt >= REUSE_DELAY_MS;
  }

  /** RFC 6191 §2: whether this SYN is newer than anything of the old connection. */
  admits(segment: Segment): boolean {
    if ((segment.flags & (SYN | ACK | RST | FIN)) !== SYN) return false;
    const seqIsNewer = !before(segment.seq, this.rcvNxt);
    if (!segment.hasTimestamps || !usesRfc1323(this.tcp.sysctl)) return seqIsNewer;
    return !this.timestamps || after(segment.tsVal, this.tsRecent) || (segment.tsVal === this.tsRecent && seqIsNewer);
  }

  /** Makes way for a new connection, and returns an ISS beyond all that the old one used (RFC 9293 §3.6.1). */
  reuse(): number {
    this.tcp.counters.timeWaitReused++;
    this.remove();
    return add(this.sndNxt, 0x10000 + (this.tcp.core.environment.random() & 0xffff));
  }

  input(segment: Segment): void {
    if (segment.has(RST)) {
      // As on Linux. It is how a peer whose SYN we would not admit gets through: our ACK draws this reset.
      if (segment.seq === this.rcvNxt) this.remove();
    } else if (segment.end !== segment.seq) {
      if (segment.has(FIN) && segment.end === this.rcvNxt) this.restartTimer();
      this.acknowledge();
    } else if (segment.seq !== this.rcvNxt && this.tcp.now - this.lastAckAt >= BARE_ACK_INTERVAL_MS) {
      this.acknowledge();
    }
  }

  remove(): void {
    this.timer.dispose();
    this.tcp.connections.remove(this);
    this.tcp.timeWaitCount--;
  }

  private restartTimer(): void {
    this.timer.start(2 * this.tcp.sysctl.read(MSL));
  }

  private acknowledge(): void {
    const { tcp } = this;
    const segment = tcp.outgoing.begin(this, this.sndNxt, this.rcvNxt, ACK);
    segment.window = this.window;
    if (this.timestamps) segment.setTimestamps(timestampAt(tcp.now, this.tsOffset), this.tsRecent);
    this.lastAckAt = tcp.now;
    emitWithoutData(tcp, segment);
  }
}

function expire(timeWait: TimeWait): void {
  timeWait.remove();
}
