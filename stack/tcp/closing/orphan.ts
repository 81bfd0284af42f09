import { integerTunable } from '../../core/sysctl.js';
import { Timer } from '../../core/timers.js';
import type { Tcb } from '../tcb.js';
import { timeOut } from './close.js';

const FIN_WAIT_2_TIMEOUT = integerTunable('net.inet.tcp.finwait2_timeout', {
  default: 60_000,
  min: 1,
  max: 2 ** 30,
  description: "Milliseconds that a closed socket waits for the peer's FIN",
});

/** A connection has one once its socket is closed, and it is finishing alone. */
export class Orphan {
  private holdsProcess = false;
  private finWait2Timer: Timer<Tcb> | null = null;

  constructor(private readonly tcb: Tcb) {}

  /** Keeps the process running until the peer has all that was written. */
  holdProcess(): void {
    if (!this.holdsProcess) this.tcb.tcp.core.scheduler.hold();
    this.holdsProcess = true;
  }

  releaseProcess(): void {
    if (this.holdsProcess) this.tcb.tcp.core.scheduler.release();
    this.holdsProcess = false;
  }

  /** A half-closed socket may wait for ever, but a closed one has no reader to wait for. */
  limitFinWait2(): void {
    const { tcb } = this;
    tcb.keepalive?.stop();
    this.finWait2Timer ??= new Timer(tcb.tcp.timers, tcb, timeOut);
    this.finWait2Timer.start(tcb.tcp.sysctl.read(FIN_WAIT_2_TIMEOUT));
  }

  dispose(): void {
    this.finWait2Timer?.dispose();
    this.releaseProcess();
  }
}
