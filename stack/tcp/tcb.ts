import type { ErrorCode } from '../core/errors.js';
import type { RateLimit } from '../core/rate-limit.js';
import { Task } from '../core/tasks.js';
import type { Path } from '../ip/network-layer.js';
import type { Address } from '../net/address.js';
import { SocketBuffer } from '../socket/buffer.js';
import type { Flow } from '../socket/connection-table.js';
import { SendBuffer } from '../socket/send-buffer.js';
import { BufferSizes } from './buffer-sizes.js';
import type { Keepalive } from './closing/keepalive.js';
import type { Orphan } from './closing/orphan.js';
import { type CongestionControl, NO_THRESHOLD } from './congestion/control.js';
import type { Ecn } from './congestion/ecn.js';
import { createCongestionControl, WindowGrowth } from './congestion/window.js';
import { DEFAULT_MSS, type InitialNumbers, type Terms } from './opening/syn.js';
import { DelayedAck } from './receiving/delayed-ack.js';
import type { Reassembly } from './receiving/reassembly.js';
import type { Phase } from './recovery/phases.js';
import type { Prr } from './recovery/prr.js';
import { Rack } from './recovery/rack.js';
import { RetransmitTimer } from './recovery/retransmit-timer.js';
import { RttEstimator } from './recovery/rtt.js';
import { Scoreboard } from './recovery/scoreboard.js';
import { TailLossProbe } from './recovery/tail-loss-probe.js';
import { onRetransmitTimeout } from './recovery/timeout.js';
import type { Undo } from './recovery/undo.js';
import { tcpOutput } from './sending/output.js';
import type { BlackHole } from './sending/path-mtu.js';
import type { Connection, Tcp } from './tcp.js';
import type { Timestamps } from './timestamps.js';
import { add, distance } from './wire/sequence.js';

/** LISTEN, TIME-WAIT and a passive open's SYN-RECEIVED need less than a Tcb, and have classes of their own. */
export type State =
  | 'SYN-SENT'
  | 'SYN-RECEIVED'
  | 'ESTABLISHED'
  | 'FIN-WAIT-1'
  | 'FIN-WAIT-2'
  | 'CLOSE-WAIT'
  | 'CLOSING'
  | 'LAST-ACK'
  | 'CLOSED';

/**
 * The transmission control block: one connection's state (RFC 9293 §3.3.1). Each group of fields names the code that
 * changes it, and a mechanism whose state nothing else changes is an object of its own.
 */
export class Tcb implements Flow {
  readonly kind = 'tcb';
  readonly localAddress: Address;
  readonly localPort: number;
  readonly remoteAddress: Address;
  readonly remotePort: number;
  nextInBucket: Connection | null = null;
  state: State = 'SYN-SENT';
  wasEstablished = false;

  // The application: user.ts.
  /** Scheduled whenever the socket may have something to do. */
  wakeup: Pick<Task<unknown>, 'schedule' | 'scheduled'> | null = null;
  reading = false;
  writerWaiting = false;
  noDelay = false;
  userTimeout = 0;
  /** Why it ended, if badly. */
  error: ErrorCode | null = null;
  /** What the network last reported: the likely reason, if it now times out. */
  softError: ErrorCode | null = null;

  // The path: sending/path-mtu.ts.
  path: Path | null = null;
  pathVersion = -1;
  /** The payload of a full segment. */
  mss = DEFAULT_MSS;
  blackHole: BlackHole | null = null;

  // sending/.
  readonly sendBuffer = new SendBuffer();
  readonly outputTask: Task<Tcb>;
  sndUna: number;
  /** Never moves back: retransmissions come from the scoreboard. */
  sndNxt: number;
  sndWnd = 0;
  sndWl1 = 0;
  maxSndWnd = 0;
  /** How far behind sndUna an honest peer can be: a window at most, and never before our first byte. */
  ackHistory = 0;
  finSent = false;
  smallSegmentEnd: number;
  lastSentAt: number;

  // input.ts, receiving/.
  readonly receiveBuffer = new SocketBuffer();
  reassembly: Reassembly | null = null;
  rcvNxt = 0;
  /** The furthest right edge that the window has had. */
  rcvAdv = 0;
  /** The last window sent was 0 for lack of memory, whatever rcvAdv says. */
  windowWithdrawn = false;
  finReceived = false;
  lastHeardAt: number;
  readonly delayedAck: DelayedAck;
  /** What to report in the next ACK as having come twice. */
  duplicate: { readonly start: number; readonly end: number } | null = null;
  challengeAcks: RateLimit | null = null;
  readonly sizes: BufferSizes;

  // opening/, which makes the last two if the terms have them.
  readonly tsOffset: number;
  timestamps: Timestamps | null = null;
  ecn: Ecn | null = null;

  // congestion/.
  readonly congestion: CongestionControl;
  cwnd = 0;
  ssthresh = NO_THRESHOLD;
  readonly windowGrowth = new WindowGrowth();

  // recovery/.
  readonly scoreboard = new Scoreboard();
  readonly rtt = new RttEstimator();
  readonly rack: Rack;
  phase: Phase = 'open';
  recoveryPoint: number;
  duplicateAcks = 0;
  prr: Prr | null = null;
  undo: Undo | null = null;
  readonly lossProbe: TailLossProbe;
  readonly retransmitTimer: RetransmitTimer;

  // closing/.
  keepalive: Keepalive | null = null;
  orphan: Orphan | null = null;

  constructor(
    readonly tcp: Tcp,
    flow: Flow,
    { iss, tsOffset }: InitialNumbers,
    readonly terms: Terms,
  ) {
    this.localAddress = flow.localAddress;
    this.localPort = flow.localPort;
    this.remoteAddress = flow.remoteAddress;
    this.remotePort = flow.remotePort;
    this.sndUna = this.smallSegmentEnd = this.recoveryPoint = iss;
    this.sndNxt = add(iss, 1);
    this.tsOffset = tsOffset;
    this.lastSentAt = this.lastHeardAt = tcp.now;
    this.sizes = new BufferSizes(tcp);
    this.congestion = createCongestionControl(this);
    this.rack = new Rack(iss);
    this.outputTask = new Task<Tcb>(tcp.core.scheduler.output, this, tcpOutput);
    this.delayedAck = new DelayedAck(this);
    this.retransmitTimer = new RetransmitTimer(this, onRetransmitTimeout);
    this.lossProbe = new TailLossProbe(this);
  }

  get isOpening(): boolean {
    return this.state === 'SYN-SENT' || this.state === 'SYN-RECEIVED';
  }

  /** The application has finished writing, and the FIN is not yet acknowledged. */
  get isFinishing(): boolean {
    return this.state === 'FIN-WAIT-1' || this.state === 'CLOSING' || this.state === 'LAST-ACK';
  }

  get orphaned(): boolean {
    return this.orphan !== null;
  }

  get isRepairing(): boolean {
    return this.phase === 'recovery' || this.phase === 'loss';
  }

  /** Sent and not acknowledged. */
  get flightSize(): number {
    return distance(this.sndUna, this.sndNxt);
  }

  /** What is thought to be in the network (RFC 6675 §4). */
  get pipe(): number {
    return Math.max(0, this.scoreboard.inFlight.bytes - this.duplicateAcks * this.mss);
  }

  get unsent(): number {
    return Math.max(0, this.sendBuffer.length - this.flightSize);
  }

  /** Negative if the peer has shrunk its window. */
  get usableWindow(): number {
    return this.sndWnd - this.flightSize;
  }

  get rcvWnd(): number {
    return Math.max(0, distance(this.rcvNxt, this.rcvAdv));
  }

  /** Whether the peer can have had reason to name this sequence number of ours (RFC 5961 §5.2). */
  wasSentLately(seq: number): boolean {
    const age = distance(seq, this.sndNxt);
    return age >= 0 && age <= this.flightSize + this.ackHistory;
  }
}
