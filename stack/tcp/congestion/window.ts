// The rules for the congestion window that hold whatever the algorithm.
import { choiceTunable, flagTunable, integerTunable } from '../../core/sysctl.js';
import type { Delivery } from '../recovery/delivery.js';
import { baseRto, NO_SAMPLE } from '../recovery/rtt.js';
import type { Tcb } from '../tcb.js';
import { distance } from '../wire/sequence.js';
import { Bbr } from './bbr/bbr.js';
import { type CongestionControl, isRateBased, type LossBasedControl, NO_THRESHOLD, rescale } from './control.js';
import { Cubic } from './cubic.js';
import { NewReno } from './newreno.js';

const ALGORITHMS = { cubic: Cubic, newreno: NewReno, bbr: Bbr };

const ALGORITHM = choiceTunable<keyof typeof ALGORITHMS>('net.inet.tcp.cc.algorithm', {
  default: 'cubic',
  choices: ['cubic', 'newreno', 'bbr'],
  description: 'Congestion control of new connections',
});

const INITIAL_SEGMENTS = integerTunable('net.inet.tcp.initcwnd_segments', {
  default: 10,
  min: 1,
  max: 1000,
  description: 'Initial congestion window, in segments',
});

const RESTART_AFTER_IDLE = flagTunable('net.inet.tcp.slow_start_after_idle', {
  default: 1,
  description: 'Return to the initial window after sending nothing for a retransmission time-out',
});

export function createCongestionControl(tcb: Tcb): CongestionControl {
  return new ALGORITHMS[tcb.tcp.sysctl.read(ALGORITHM)](tcb);
}

/** RFC 6928 §2: a jumbo MSS does not make it larger in bytes. */
export function initialWindow({ tcp, mss }: Tcb): number {
  const segments = tcp.sysctl.read(INITIAL_SEGMENTS);
  return Math.min(segments * mss, Math.max(2 * mss, segments * 1460));
}

/** RFC 5681 §3.1: smaller segments must not make a burst of more. Larger ones do not make a burst of more bytes. */
export function rescaleWindow(tcb: Tcb, oldMss: number): void {
  tcb.cwnd = Math.min(tcb.cwnd, rescale(tcb.cwnd, oldMss, tcb.mss));
  tcb.ssthresh = rescale(tcb.ssthresh, oldMss, tcb.mss);
}

/** RFC 5681 §4.1; the threshold remembers most of the window (RFC 2861 §3.1). A paced sender makes no burst. */
export function restartAfterIdle(tcb: Tcb): void {
  if (tcb.flightSize > 0 || tcb.tcp.now - tcb.lastSentAt <= baseRto(tcb)) return;
  if (!tcb.tcp.sysctl.read(RESTART_AFTER_IDLE) || isRateBased(tcb.congestion)) return;
  tcb.ssthresh = Math.max(tcb.ssthresh, (tcb.cwnd >> 2) * 3);
  tcb.cwnd = Math.min(tcb.cwnd, initialWindow(tcb));
}

/** RFC 7661 §4: a window that is not being used has not been tested, so it does not grow. */
export class WindowGrowth {
  /** How far the use of the window has justified its growth, and the end of the flight that did so. */
  private limit = 0;
  private limitUntil = 0;

  onAck(tcb: Tcb, control: LossBasedControl, delivery: Delivery): void {
    this.noteUse(tcb, delivery);
    if (delivery.acked === 0 || tcb.cwnd >= this.limit) return;
    control.onAck(tcb, delivery.bytes, delivery.ambiguous ? NO_SAMPLE : delivery.rtt, tcb.tcp.now);
  }

  /** The flight is at its largest just before an ACK. What it showed then holds for the ACKs of all of it. */
  private noteUse(tcb: Tcb, delivery: Delivery): void {
    const flight = tcb.flightSize + delivery.acked;
    const wasFull = tcb.pipe + delivery.bytes + tcb.mss > tcb.cwnd;
    const limit = wasFull ? NO_THRESHOLD : tcb.cwnd < tcb.ssthresh ? Math.min(2 * flight, NO_THRESHOLD) : 0;
    const hasExpired = distance(this.limitUntil, tcb.sndNxt) >>> 0 >= flight;
    if (limit < this.limit && !hasExpired) return;
    this.limit = limit;
    this.limitUntil = tcb.sndNxt;
  }
}
