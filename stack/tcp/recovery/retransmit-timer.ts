// The timer that waits for the peer's answer (RFC 6298 §5), and how long it waits in all (RFC 9293 §3.8.3).
import { integerTunable } from '../../core/sysctl.js';
import { Timer } from '../../core/timers.js';
import type { Tcb } from '../tcb.js';
import { backedOff, baseRto } from './rtt.js';

const CONNECT_TIMEOUT = integerTunable('net.inet.tcp.keepinit', {
  default: 180_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds after which connecting is given up',
});

const USER_TIMEOUT = integerTunable('net.inet.tcp.user_timeout', {
  default: 900_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds without an answer to data or probes after which a connection is given up',
});

const ORPHAN_TIMEOUT = integerTunable('net.inet.tcp.orphan_timeout', {
  default: 240_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds without progress after which a closed socket gives up on its unsent data',
});

/** Also times window probes, since those are sent only when nothing is in flight. */
export class RetransmitTimer {
  private expiries = 0;
  private lostSinceProgress = false;
  /** When the peer was first asked what it has not answered. */
  private waitingSince = Infinity;
  private readonly timer: Timer<Tcb>;

  constructor(
    private readonly tcb: Tcb,
    onTimeout: (tcb: Tcb) => void,
  ) {
    this.timer = new Timer(tcb.tcp.timers, tcb, onTimeout);
  }

  get running(): boolean {
    return this.timer.running;
  }

  /** Times that it has expired since the last measured round trip. */
  get backoff(): number {
    return this.expiries;
  }

  get giveUpAt(): number {
    const { tcp, userTimeout, isOpening, orphaned } = this.tcb;
    const patience = userTimeout || tcp.sysctl.read(isOpening ? CONNECT_TIMEOUT : USER_TIMEOUT);
    return this.waitingSince + (orphaned ? Math.min(patience, tcp.sysctl.read(ORPHAN_TIMEOUT)) : patience);
  }

  /** Something has just been sent that the peer must answer. */
  restart(): void {
    this.waitingSince = Math.min(this.waitingSince, this.tcb.tcp.now);
    this.start();
  }

  start(): void {
    const { tcb } = this;
    this.timer.startAt(Math.min(tcb.tcp.now + backedOff(baseRto(tcb), this.expiries), this.giveUpAt));
  }

  expireBy(time: number): void {
    if (this.running) this.timer.startAt(Math.min(this.timer.deadline, time));
  }

  backOff(): void {
    this.expiries++;
  }

  endBackoff(): void {
    this.expiries = 0;
  }

  /** Data has timed out. True if that has not happened before since the peer last made progress. */
  noteLoss(): boolean {
    const isFirst = !this.lostSinceProgress;
    this.lostSinceProgress = true;
    return isFirst;
  }

  /** The peer has taken something new. */
  onProgress(): void {
    this.waitingSince = Infinity;
    this.startAfresh();
  }

  /** The peer has answered, and taken nothing. That buys an orphan no time, or the peer could keep it for ever. */
  onAnswer(): void {
    if (!this.tcb.orphaned) this.waitingSince = Infinity;
  }

  startAfresh(): void {
    this.lostSinceProgress = false;
    this.tcb.softError = null;
    if (this.tcb.flightSize > 0) this.restart();
    else this.timer.stop();
  }

  dispose(): void {
    this.timer.dispose();
  }
}
