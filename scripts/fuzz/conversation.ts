// One TCP connection, with the fuzzer as both its peer and its application.
import { Task } from '../../stack/core/tasks.js';
import { IPPROTO_TCP } from '../../stack/ip/protocols.js';
import type { Flow } from '../../stack/socket/connection-table.js';
import { setKeepalive } from '../../stack/tcp/closing/keepalive.js';
import { connect } from '../../stack/tcp/opening/handshake.js';
import { listen, type Listener } from '../../stack/tcp/opening/listener.js';
import type { Tcb } from '../../stack/tcp/tcb.js';
import * as user from '../../stack/tcp/user.js';
import { ACK, CWR, ECE, FIN, SYN } from '../../stack/tcp/wire/segment.js';
import type { Dice } from './dice.js';
import { type TcpFields, tcpSegment } from './frames.js';
import { type LiveNumbers, plainSegment, synOptions } from './segments.js';
import { stateOf, type Target, type TcpState } from './target.js';

const DATA = Buffer.alloc(1 << 17, 'tapstack');

type Step = 'listen' | 'connect' | 'syn' | 'open' | 'shutdown' | 'fin' | 'ackAll';

/** The valid steps that lead to each state. */
const ROUTES: Record<TcpState, Step[]> = {
  CLOSED: [],
  LISTEN: ['listen'],
  'SYN-SENT': ['connect'],
  'SYN-RECEIVED': ['syn'],
  ESTABLISHED: ['open'],
  'FIN-WAIT-1': ['open', 'shutdown'],
  'FIN-WAIT-2': ['open', 'shutdown', 'ackAll'],
  'CLOSE-WAIT': ['open', 'fin'],
  CLOSING: ['open', 'shutdown', 'fin'],
  'LAST-ACK': ['open', 'fin', 'shutdown'],
  'TIME-WAIT': ['open', 'shutdown', 'ackAll', 'fin'],
};

export const TCP_STATES = Object.keys(ROUTES) as [TcpState, ...TcpState[]];

export class Conversation {
  private readonly flow: Flow;
  private readonly irs: number;
  private listener: Listener | null = null;
  private tcb: Tcb | null = null;

  constructor(
    private readonly dice: Dice,
    private readonly target: Target,
  ) {
    // Few ports, so that new conversations meet what old ones left behind.
    const remotePort = 5000 + dice.below(16);
    this.flow = { localAddress: target.traffic.stack, localPort: 80, remoteAddress: target.traffic.peer, remotePort };
    this.irs = dice.pick([dice.int32(), -dice.size(14), 2 ** 31 - 1 - dice.size(14)]);
  }

  get state(): TcpState {
    const connection = this.target.layers.tcp.connections.find(this.flow);
    if (connection !== null) return stateOf(connection);
    return this.listener === null ? 'CLOSED' : 'LISTEN';
  }

  /** What a peer that had seen all our segments would know. */
  get numbers(): LiveNumbers {
    const { now, layers } = this.target;
    const connection = layers.tcp.connections.find(this.flow);
    if (connection?.kind === 'halfOpen') {
      const { irs, iss, tsRecent, tsOffset } = connection;
      return { rcvNxt: irs + 1, rcvWnd: 0xffff, sndUna: iss + 1, sndNxt: iss + 1, mss: 536, tsRecent, tsOffset, now };
    }
    const tcb = connection?.kind === 'tcb' ? connection : this.tcb;
    const { rcvWnd = 0, sndUna = 0, sndNxt = 0, mss = 536, tsOffset = 0 } = tcb ?? {};
    const tsRecent = tcb?.timestamps?.recent ?? 0;
    const rcvNxt = tcb === null || tcb.state === 'SYN-SENT' ? this.irs : tcb.rcvNxt;
    return { rcvNxt, rcvWnd, sndUna: tcb?.isOpening ? sndNxt : sndUna, sndNxt, mss, tsRecent, tsOffset, now };
  }

  /** Lost allocations and earlier connections may keep it from getting there. */
  driveTo(state: TcpState): void {
    for (const step of ROUTES[state]) this[step]();
  }

  frame(fields: TcpFields, tos = 0): Buffer {
    return this.target.traffic.frame(IPPROTO_TCP, tcpSegment(this.flow.remotePort, this.flow.localPort, fields), {
      tos,
    });
  }

  /** One call that an application might make. */
  useSocket(): void {
    const { dice } = this;
    this.withSocket((tcb) => {
      const choice = dice.below(40);
      if (choice < 20) this.write(tcb);
      else if (choice < 28) user.receive(tcb);
      else if (choice < 33) user.setReading(tcb, dice.chance(0.5));
      else if (choice < 35) user.setNoDelay(tcb, dice.chance(0.5));
      else if (choice < 37) setKeepalive(tcb, dice.chance(0.8), 1000 * dice.size(5));
      else if (choice < 38) user.setUserTimeout(tcb, dice.size(18));
      else if (choice < 39) user.shutdown(tcb);
      else user.close(tcb, false);
    });
  }

  end(): void {
    this.withSocket((tcb) => (this.dice.chance(0.7) ? user.resetAndClose(tcb) : user.close(tcb, false)));
    this.target.act(() => this.listener?.close());
  }

  private withSocket(call: (tcb: Tcb) => void): void {
    this.target.act(() => {
      if (this.tcb === null) this.adopt(this.listener?.accept() ?? null);
      if (this.tcb?.orphaned === false) call(this.tcb);
    });
  }

  private adopt(tcb: Tcb | null): void {
    this.tcb = tcb;
    if (tcb === null) return;
    tcb.wakeup = new Task(this.target.layers.core.scheduler.upcalls, tcb, () => {
      while (tcb.reading && user.receive(tcb) !== null);
    });
    user.setReading(tcb, this.dice.chance(0.7));
  }

  private write(tcb: Tcb): void {
    if (tcb.state === 'ESTABLISHED' || tcb.state === 'CLOSE-WAIT')
      user.send(tcb, DATA.subarray(0, 1 + this.dice.size(17)), 0);
  }

  private send(fields: Partial<TcpFields>): void {
    this.target.deliver(this.frame({ ...plainSegment(this.numbers), ...fields }));
  }

  private sendSyn(flags: number): void {
    this.send({ flags, seq: this.irs, options: synOptions(this.dice, this.numbers) });
  }

  private listen(): void {
    const listener = listen(
      this.target.layers.tcp,
      this.flow.localAddress,
      this.flow.localPort,
      this.dice.pick([0, 8, 8, 8]),
    );
    if (typeof listener !== 'string') this.listener = listener;
  }

  private connect(): void {
    this.target.act(() => {
      const tcb = connect(this.target.layers.tcp, this.flow);
      if (typeof tcb !== 'string') this.adopt(tcb);
    });
  }

  /** A passive open, or a simultaneous one. */
  private syn(): void {
    if (this.dice.chance(0.3)) this.connect();
    else this.listen();
    this.sendSyn(SYN | this.dice.pick([0, ECE | CWR]));
  }

  private open(): void {
    if (this.dice.chance(0.5)) {
      this.connect();
      this.sendSyn(SYN | ACK | this.dice.pick([0, ECE]));
    } else {
      this.syn();
      this.target.wait(this.dice.size(7));
      // This is also how a SYN cookie comes back.
      const { lastSent, traffic } = this.target;
      this.send({ seq: this.irs + 1, ack: lastSent.readInt32BE(traffic.headerBytes + 4) + 1 });
    }
    for (let writes = this.dice.below(4); writes > 0; writes--) this.withSocket((tcb) => this.write(tcb));
  }

  private shutdown(): void {
    this.withSocket((tcb) => (this.dice.chance(0.8) ? user.shutdown(tcb) : user.close(tcb, false)));
  }

  private fin(): void {
    this.send({ flags: FIN | ACK });
  }

  private ackAll(): void {
    for (let round = 0; round < 20 && this.state === 'FIN-WAIT-1'; round++) this.send({ ack: this.numbers.sndNxt });
  }
}
