// Explicit Congestion Notification (RFC 3168 §6.1).
import { integerTunable, type Tunables } from '../../core/sysctl.js';
import { ECN_CAPABLE, ECN_CONGESTION } from '../../ip/protocols.js';
import type { Delivery } from '../recovery/delivery.js';
import { enterCwr } from '../recovery/phases.js';
import type { Tcb } from '../tcb.js';
import { ACK, CWR, ECE, type Segment } from '../wire/segment.js';
import { after } from '../wire/sequence.js';
import { isRateBased } from './control.js';

const MODE = integerTunable('net.inet.tcp.ecn.enable', {
  default: 2,
  min: 0,
  max: 2,
  description: 'ECN: 0 never, 1 ask for it and accept it, 2 accept it when the peer asks',
});

export function shouldAskForEcn(sysctl: Tunables): boolean {
  return sysctl.read(MODE) === 1;
}

export function ecnSetupFlags(synFlags: number): number {
  return synFlags & ACK ? ECE : ECE | CWR;
}

/** §6.1.1: whether a SYN asks for ECN, or a SYN-ACK agrees to it. */
export function peerWantsEcn(sysctl: Tunables, { flags }: Segment): boolean {
  return sysctl.read(MODE) !== 0 && (flags & (ECE | CWR)) === ecnSetupFlags(flags);
}

/** A connection has one if its handshake agreed on ECN. */
export class Ecn {
  private echoing = false;
  private cwrPending = false;

  constructor(private readonly tcb: Tcb) {}

  /** To go in every ACK. */
  get flags(): number {
    return this.echoing ? ECE : 0;
  }

  get hasReductionToReport(): boolean {
    return this.cwrPending;
  }

  /** §6.1.3: a mark on data is echoed in every ACK until the sender says that it has slowed down. */
  onSegment(segment: Segment): void {
    const { tcb } = this;
    if (segment.has(CWR)) this.echoing = false;
    if (segment.length === 0) return;
    if (segment.ecn === ECN_CONGESTION) {
      tcb.tcp.counters.ecnMarks++;
      this.echoing = true;
    }
    // The sender's window may now be too small to wait out a delayed ACK.
    if (segment.has(CWR) || segment.ecn === ECN_CONGESTION) tcb.delayedAck.sendSoon();
  }

  /** §6.1.2: an echo counts as a loss, once for each window of data. */
  onAck(segment: Segment, delivery: Delivery): void {
    const { tcb } = this;
    if (!segment.has(ECE) || tcb.phase !== 'open' || !after(segment.ack, tcb.recoveryPoint)) return;
    tcb.tcp.counters.ecnReductions++;
    enterCwr(tcb, delivery.bytes);
  }

  onReduction(): void {
    this.cwrPending = true;
  }

  /** §6.1.4, §6.1.5: only new data may be marked in place of being dropped, and only if a mark would slow us down. */
  markNewData(segment: Segment): void {
    const { terms, congestion } = this.tcb;
    if (!terms.ecnWithdrawn && !isRateBased(congestion)) segment.ecn = ECN_CAPABLE;
    if (this.cwrPending) segment.flags |= CWR;
    this.cwrPending = false;
  }
}
