// Keepalive (RFC 9293 §3.8.4). The interval and the count are those that Node sets on a kernel socket.
import { flagTunable, integerTunable } from '../../core/sysctl.js';
import { Timer } from '../../core/timers.js';
import { sendPrompt, sendReset } from '../sending/transmit.js';
import type { Tcb } from '../tcb.js';
import { timeOut } from './close.js';

const ALWAYS = flagTunable('net.inet.tcp.always_keepalive', {
  default: 0,
  description: 'Turn keepalive on for every new connection',
});

const IDLE = integerTunable('net.inet.tcp.keepidle', {
  default: 7_200_000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds of silence before the first keepalive probe, unless the socket says',
});

const INTERVAL = integerTunable('net.inet.tcp.keepintvl', {
  default: 1000,
  min: 1,
  max: 2 ** 30,
  description: 'Milliseconds between keepalive probes',
});

const COUNT = integerTunable('net.inet.tcp.keepcnt', {
  default: 10,
  min: 1,
  max: 1000,
  description: 'Unanswered keepalive probes after which a connection is given up',
});

export function applyDefaultKeepalive(tcb: Tcb): void {
  if (tcb.tcp.sysctl.read(ALWAYS)) setKeepalive(tcb, true, 0);
}

/** An `idleMs` of 0 keeps the last value, or the stack's. */
export function setKeepalive(tcb: Tcb, enabled: boolean, idleMs: number): void {
  if (enabled && tcb.state !== 'CLOSED') (tcb.keepalive ??= new Keepalive(tcb)).start(idleMs);
  else tcb.keepalive?.stop();
}

/** Traffic does not touch it: when its timer fires, it looks at when the peer was last heard. */
export class Keepalive {
  private idleMs: number;
  /** The probes that were sent in the silence that began at `silentSince`. */
  private probes = 0;
  private silentSince = -Infinity;
  private readonly timer: Timer<Keepalive>;

  constructor(private readonly tcb: Tcb) {
    this.idleMs = tcb.tcp.sysctl.read(IDLE);
    this.timer = new Timer<Keepalive>(tcb.tcp.timers, this, (keepalive) => keepalive.onTimeout());
  }

  start(idleMs: number): void {
    this.idleMs = idleMs || this.idleMs;
    this.probes = 0;
    this.timer.startAt(this.tcb.lastHeardAt + this.idleMs);
  }

  stop(): void {
    this.timer.dispose();
  }

  private onTimeout(): void {
    const { tcb, timer, idleMs } = this;
    const { tcp, lastHeardAt } = tcb;
    if (lastHeardAt !== this.silentSince) this.probes = 0;
    this.silentSince = lastHeardAt;
    if (tcb.retransmitTimer.running) {
      timer.start(idleMs);
    } else if (tcp.now < lastHeardAt + idleMs) {
      timer.startAt(lastHeardAt + idleMs);
    } else if (this.probes++ < tcp.sysctl.read(COUNT)) {
      tcp.counters.keepaliveProbes++;
      sendPrompt(tcb);
      timer.start(tcp.sysctl.read(INTERVAL));
    } else {
      sendReset(tcb);
      timeOut(tcb);
    }
  }
}
