// BBR, version 1, with the gains and limits of Linux's. It sends at the rate that the path delivers, and keeps about
// two bandwidth-delay products in flight at most. Loss is repaired, but not taken for congestion.
import type { Delivery } from '../../recovery/delivery.js';
import type { Phase } from '../../recovery/phases.js';
import { TICK_MS } from '../../recovery/rtt.js';
import type { Tcb } from '../../tcb.js';
import type { RateBasedControl } from '../control.js';
import { Pacer } from '../pacer.js';
import { PathModel } from './model.js';

/** `startup` finds the bandwidth, and `drain` empties the queue that this built. The other two then take turns. */
type Mode = 'startup' | 'drain' | 'probeBandwidth' | 'probeRtt';

/** The least gain that doubles the rate in each round trip. */
const STARTUP_GAIN = 2 / Math.LN2;
const WINDOW_GAIN = 2;
/** A cycle has steps of a round trip each. The first tries for more; the rest give back the queue, and then cruise. */
const CYCLE_STEPS = 8;
const MOST_SKIPPED_STEPS = 2;
const PROBE_GAIN = 1.25;
const GIVE_BACK_GAIN = 0.75;
/** Pacing just below the bandwidth lets a standing queue shrink. */
const PACING_SHARE = 0.99;
/** Enough for a peer that acknowledges every second segment. */
const LEAST_WINDOW_SEGMENTS = 4;
/** Bursts that the two hosts hold, rather than the path. */
const BURSTS_IN_HOSTS = 3;
const PROBE_RTT_MS = 200;

export class Bbr implements RateBasedControl {
  readonly pacer: Pacer;
  readonly model: PathModel;
  mode: Mode = 'startup';
  private step = 0;
  private stepStart = -Infinity;
  private givingBack = false;
  /** Infinity until the flight has shrunk for `probeRtt`. */
  private probeRttEnd = Infinity;
  private probeRttRound = 0;
  private resumesAfterIdle = false;
  /** The window from before a repair or `probeRtt`. */
  private savedWindow = 0;
  private lastPhase: Phase = 'open';
  /** In this round, the first of a recovery, only as much is sent as is delivered. */
  private conservingRound = -1;

  constructor(private readonly tcb: Tcb) {
    this.pacer = new Pacer(tcb);
    this.model = new PathModel(tcb);
  }

  onSent(bytes: number): void {
    const { tcb, model } = this;
    const range = tcb.scoreboard.inFlight.newest;
    if (range === null) return;
    const wasIdle = range.start === tcb.sndUna && !range.retransmitted;
    if (wasIdle && model.samples.isHeldBack) this.resume();
    model.samples.onSent(tcb, range, wasIdle);
    this.pacer.onSent(bytes);
  }

  onDelivery(delivery: Delivery, newlyLost: number): void {
    const { tcb } = this;
    if (delivery.bytes === 0) return;
    this.model.onDelivery(delivery);
    this.advanceMode(tcb.pipe + delivery.bytes, newlyLost > 0);
    this.pace(this.pacingGain);
    const cwnd = Math.ceil(this.nextWindow(delivery.bytes, newlyLost));
    tcb.cwnd = this.mode === 'probeRtt' ? Math.min(cwnd, this.leastWindow) : cwnd;
    this.lastPhase = tcb.phase;
    this.resumesAfterIdle = false;
  }

  onCongestion(): number {
    this.saveWindow();
    return this.tcb.ssthresh;
  }

  onTimeout(): void {
    this.lastPhase = 'loss';
    this.model.forgetPlateau();
  }

  undo(): void {
    this.model.forgetPlateau();
    this.model.policer.reset();
  }

  private get pacingGain(): number {
    if (this.mode === 'startup') return STARTUP_GAIN;
    if (this.mode === 'drain') return 1 / STARTUP_GAIN;
    if (this.mode === 'probeRtt' || this.model.policer.rate > 0) return 1;
    if (this.step === 0) return PROBE_GAIN;
    return this.givingBack ? GIVE_BACK_GAIN : 1;
  }

  private get leastWindow(): number {
    return LEAST_WINDOW_SEGMENTS * this.tcb.mss;
  }

  private get wasRepairing(): boolean {
    return this.lastPhase === 'recovery' || this.lastPhase === 'loss';
  }

  /** What to have in flight for so many bandwidth-delay products on the path. */
  private flightFor(gain: number): number {
    return gain * this.model.bdp + BURSTS_IN_HOSTS * this.pacer.burstBytes;
  }

  /** The application has data again. Its pause has emptied the queue, as `probeRtt` would. */
  private resume(): void {
    this.resumesAfterIdle = true;
    if (this.mode === 'probeBandwidth') this.pace(1);
    else if (this.mode === 'probeRtt' && this.tcb.tcp.now >= this.probeRttEnd) this.leaveProbeRtt();
  }

  private advanceMode(pipeBefore: number, sawLoss: boolean): void {
    const { model, tcb } = this;
    if (this.mode === 'probeBandwidth') this.advanceCycle(pipeBefore, sawLoss);
    if (this.mode === 'startup' && model.pipeWasFilled) this.mode = 'drain';
    if (this.mode === 'drain' && tcb.pipe <= this.flightFor(1)) this.enterProbeBandwidth();
    if (this.mode !== 'probeRtt' && model.minRttExpired && !this.resumesAfterIdle) this.enterProbeRtt();
    if (this.mode === 'probeRtt') this.probeRtt();
  }

  /** Flows start at different steps, so that they do not all try for more at once. None starts by giving back. */
  private enterProbeBandwidth(): void {
    this.mode = 'probeBandwidth';
    this.givingBack = false;
    this.beginStep(2 + this.randomBelow(CYCLE_STEPS - 1));
  }

  private randomBelow(limit: number): number {
    return (this.tcb.tcp.core.environment.random() >>> 0) % limit;
  }

  private beginStep(step: number): void {
    this.step = step % CYCLE_STEPS;
    this.stepStart = this.tcb.tcp.now;
  }

  /**
   * Linux gives back for one step at most. Flows that share a link then keep its queue full, where a try for more gains
   * little and they take long to reach equal shares. So this gives back until its own part of the queue is gone.
   */
  private advanceCycle(pipeBefore: number, sawLoss: boolean): void {
    const { tcb, model, pacer } = this;
    if (tcb.pipe <= this.flightFor(1)) this.givingBack = false;
    if (tcb.tcp.now - this.stepStart <= model.minRtt) return;
    if (this.pacingGain === PROBE_GAIN) {
      if (!sawLoss && pipeBefore + pacer.burstBytes < this.flightFor(PROBE_GAIN)) return;
      this.givingBack = true;
      // Two flows whose cycles were equally long could try for more in step for ever, and neither would gain.
      this.step += this.randomBelow(MOST_SKIPPED_STEPS + 1);
    }
    this.beginStep(this.step + 1);
  }

  private enterProbeRtt(): void {
    this.saveWindow();
    this.mode = 'probeRtt';
    this.probeRttEnd = Infinity;
  }

  /** Keeps the flight at its least for a while and a round trip, so that every flow sees the path without a queue. */
  private probeRtt(): void {
    const { samples } = this.model;
    const { pipe, tcp } = this.tcb;
    samples.holdBack(pipe);
    if (this.probeRttEnd === Infinity && pipe <= this.leastWindow) {
      this.probeRttEnd = tcp.now + PROBE_RTT_MS;
      this.probeRttRound = samples.round;
      samples.restartRound();
    } else if (tcp.now >= this.probeRttEnd && samples.round > this.probeRttRound) {
      this.leaveProbeRtt();
    }
  }

  private leaveProbeRtt(): void {
    this.model.confirmMinRtt();
    this.tcb.cwnd = Math.max(this.tcb.cwnd, this.savedWindow);
    if (this.model.pipeWasFilled) this.enterProbeBandwidth();
    else this.mode = 'startup';
  }

  private saveWindow(): void {
    const isCut = this.wasRepairing || this.mode === 'probeRtt';
    this.savedWindow = Math.max(this.tcb.cwnd, isCut ? this.savedWindow : 0);
  }

  /** The initial window leaves unpaced, and sets the first rate. That never falls before the pipe has been filled. */
  private pace(gain: number): void {
    const { pacer, model, tcb } = this;
    if (!tcb.rtt.known) return;
    const rtt = tcb.rtt.srtt || TICK_MS;
    if (pacer.rate === Infinity) pacer.rate = (STARTUP_GAIN * tcb.cwnd) / rtt;
    // Samples that span an outage could otherwise make one segment wait for minutes.
    const rate = Math.max(gain * model.bandwidth * PACING_SHARE, tcb.mss / rtt);
    if (model.pipeWasFilled || rate > pacer.rate) pacer.rate = rate;
  }

  /** Grows as in slow start up to its target, and falls to that at once. */
  private nextWindow(delivered: number, lost: number): number {
    const { tcb, model } = this;
    const cwnd = this.windowAfterLoss(lost);
    if (tcb.phase === 'recovery' && model.samples.round === this.conservingRound) {
      return Math.max(cwnd, tcb.pipe + delivered);
    }
    const gain = this.mode === 'startup' || this.mode === 'drain' ? STARTUP_GAIN : WINDOW_GAIN;
    const target = this.flightFor(gain) + model.ackAllowance;
    if (model.pipeWasFilled) return Math.max(Math.min(cwnd + delivered, target), this.leastWindow);
    // The first round's samples cover only part of a flight, so its target is too low.
    return Math.max(cwnd < target || model.samples.round <= 1 ? cwnd + delivered : cwnd, this.leastWindow);
  }

  /** A recovery starts from what is in flight, and ends with the window that it found. */
  private windowAfterLoss(lost: number): number {
    const { tcb } = this;
    const { samples } = this.model;
    if (tcb.phase === 'recovery' && this.lastPhase !== 'recovery') {
      this.conservingRound = samples.round;
      samples.restartRound();
      return tcb.pipe;
    }
    const cwnd = Math.max(tcb.cwnd - lost, tcb.mss);
    return this.wasRepairing && !tcb.isRepairing ? Math.max(cwnd, this.savedWindow) : cwnd;
  }
}
