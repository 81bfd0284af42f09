import { before } from '../wire/sequence.js';
import { type Sender, UNPACED_GROWTH_SEGMENTS } from './control.js';

// RFC 9406 §4.3.
const MIN_RTT_THRESH_MS = 4;
const MAX_RTT_THRESH_MS = 16;
const MIN_RTT_DIVISOR = 8;
const N_RTT_SAMPLE = 8;
const CSS_GROWTH_DIVISOR = 4;
const CSS_ROUNDS = 5;

/** HyStart++ (RFC 9406): ends the first slow start when the round trip grows, before a queue overflows. */
export class HyStart {
  private lastRoundMinRtt = Infinity;
  private currentRoundMinRtt = Infinity;
  private samples = 0;
  /** Infinity except in conservative slow start. */
  private cssBaselineMinRtt = Infinity;
  private cssRounds = 0;

  constructor(private windowEnd: number) {}

  onAck(sender: Sender, bytes: number, rtt: number): void {
    const conservative = this.cssBaselineMinRtt !== Infinity;
    const increase = Math.min(bytes, UNPACED_GROWTH_SEGMENTS * sender.mss);
    sender.cwnd += Math.floor(increase / (conservative ? CSS_GROWTH_DIVISOR : 1));
    if (rtt >= 0) {
      this.currentRoundMinRtt = Math.min(this.currentRoundMinRtt, rtt);
      if (++this.samples >= N_RTT_SAMPLE) this.judgeDelay(conservative);
    }
    if (!before(sender.sndUna, this.windowEnd)) this.endRound(sender);
  }

  private judgeDelay(conservative: boolean): void {
    const { lastRoundMinRtt, currentRoundMinRtt } = this;
    const threshold = Math.max(MIN_RTT_THRESH_MS, Math.min(lastRoundMinRtt / MIN_RTT_DIVISOR, MAX_RTT_THRESH_MS));
    if (conservative) {
      // The rise was only jitter.
      if (currentRoundMinRtt < this.cssBaselineMinRtt) this.cssBaselineMinRtt = Infinity;
    } else if (currentRoundMinRtt >= lastRoundMinRtt + threshold) {
      this.cssBaselineMinRtt = currentRoundMinRtt;
      this.cssRounds = 0;
    }
  }

  private endRound(sender: Sender): void {
    if (this.cssBaselineMinRtt !== Infinity && ++this.cssRounds >= CSS_ROUNDS) sender.ssthresh = sender.cwnd;
    this.windowEnd = sender.sndNxt;
    this.lastRoundMinRtt = this.currentRoundMinRtt;
    this.currentRoundMinRtt = Infinity;
    this.samples = 0;
  }
}
