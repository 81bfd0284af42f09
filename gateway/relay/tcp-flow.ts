// How a relayed connection opens. Once both of its sides are there, a Splice takes over.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { DuplexStream } from '../../drivers/host/duplex-stream.js';
import type { HostStream } from '../../drivers/host/host.js';
import type { Rejection } from '../../stack/ip/icmp.js';
import { IPPROTO_TCP } from '../../stack/ip/protocols.js';
import { type Address, withoutZone } from '../../stack/net/address.js';
import type { HalfOpen, SynHolder } from '../../stack/tcp/opening/half-open.js';
import type { Tcb } from '../../stack/tcp/tcb.js';
import { resetAndClose } from '../../stack/tcp/user.js';
import { Flow, type Way } from './flow.js';
import { sendError } from './icmp-error.js';
import type { Relay } from './relay.js';
import { Splice } from './splice.js';

const REJECTIONS: Partial<Record<string, Rejection>> = { ENETUNREACH: 'noRoute', EHOSTUNREACH: 'hostUnreachable' };

export class TcpFlow extends Flow implements SynHolder {
  // The guest's side: first a SYN that is held, and then a connection.
  private syn: HalfOpen | null = null;
  private tcb: Tcb | null = null;
  // The other side.
  private way: Way | null = null;
  private attempts = 0;
  private stream: HostStream | null = null;
  private isReached = false;
  // What joins them.
  private splice: Splice | null = null;
  private served: Socket | null = null;

  /** The SYN is answered only once the other side has. */
  static forSyn(relay: Relay, syn: HalfOpen): TcpFlow {
    const flow = new TcpFlow(relay, 'tcp', withoutZone(syn.localAddress), syn.localPort);
    flow.syn = syn;
    return flow;
  }

  static forConnection(relay: Relay, tcb: Tcb): TcpFlow {
    const flow = new TcpFlow(relay, 'tcp', tcb.localAddress, tcb.localPort);
    flow.onOpen(tcb);
    return flow;
  }

  /** A client of the host's, for which `tcb` is connecting to the guest. */
  static forClient(relay: Relay, client: Duplex, address: Address, port: number, tcb: Tcb): TcpFlow {
    const flow = new TcpFlow(relay, 'tcp', address, port);
    flow.onOpen(tcb);
    flow.stream = new DuplexStream(client, flow.task);
    flow.isReached = true;
    return flow;
  }

  onOpen(tcb: Tcb): void {
    this.syn = null;
    this.tcb = tcb;
    tcb.wakeup = this.task;
    this.schedule();
  }

  onGone(): void {
    this.syn = null;
    this.schedule();
  }

  override get awaitsGuest(): boolean {
    const { tcb } = this;
    return tcb === null ? this.isReached : !tcb.finReceived && tcb.state !== 'CLOSED' && !tcb.isOpening;
  }

  override undelivered(): number {
    if (this.splice !== null) return this.splice.undelivered();
    // A server that has never begun to read is not waited for.
    const unread = this.served?.readableFlowing === null ? 0 : (this.served?.readableLength ?? 0);
    return unread + (this.tcb?.receiveBuffer.length ?? 0);
  }

  protected get hasWorked(): boolean {
    return this.splice !== null || this.served !== null;
  }

  protected begin(): void {
    this.timer.start(this.relay.router.patienceMs(this));
    if (this.stream === null) this.findWay((way) => this.follow(way));
    else this.step();
  }

  protected step(): void {
    if (this.splice !== null) {
      if (this.splice.pump()) this.end('done');
    } else if (this.served !== null) {
      // The server's socket has the connection now.
    } else if (this.syn === null && this.tcb === null) {
      this.abort('ECONNABORTED');
    } else if (this.tcb?.state === 'CLOSED' && !this.tcb.wasEstablished) {
      this.abort(this.tcb.error ?? 'ECONNABORTED');
    } else if (!this.timer.running) {
      this.abort('ETIMEDOUT');
    } else if (this.reach() && this.tcb !== null && !this.tcb.isOpening) {
      this.join(this.tcb);
    }
  }

  protected cutOff(cause: string): void {
    if (this.splice !== null) {
      this.splice.cut();
    } else {
      this.stream?.reset();
      if (this.syn !== null) this.turnDown(this.syn, cause);
      if (this.tcb !== null) resetAndClose(this.tcb);
      this.countServed();
      this.served?.destroy();
    }
  }

  /** The guest's connect() fails as ours did. A reset follows ICMP's error, which not every TCP takes as final. */
  private turnDown(syn: HalfOpen, cause: string): void {
    const rejection = REJECTIONS[cause];
    const ports = (syn.remotePort << 16) | syn.localPort;
    if (rejection !== undefined) sendError(this.relay.layers.ip, syn, IPPROTO_TCP, [ports, syn.irs], rejection);
    if (cause === 'ETIMEDOUT' && this.way !== null) syn.remove();
    else syn.refuse();
  }

  private follow(way: Way): void {
    this.way = way;
    if (way.to === 'stream') this.stream = new DuplexStream(way.duplex, this.task);
    if (way.to !== 'host' || !this.dialNext()) this.schedule();
  }

  private dialNext(): boolean {
    const { way } = this;
    const address = way?.to === 'host' ? way.addresses[this.attempts++] : undefined;
    if (way?.to !== 'host' || address === undefined) return false;
    this.stream?.close();
    this.stream = this.relay.host.connect(address, way.port, this.task);
    return true;
  }

  /** Whether the other side has answered. The guest hears of that at once, either way. */
  private reach(): boolean {
    const { way, stream } = this;
    if (this.isReached) return true;
    if (way === null || stream?.connecting) return false;
    if (stream?.end === 'cut') {
      if (!this.dialNext()) this.abort(stream.error ?? 'ECONNREFUSED');
      return false;
    }
    this.syn?.answer();
    return (this.isReached = true);
  }

  private join(tcb: Tcb): void {
    const { way, stream } = this;
    this.timer.stop();
    this.relay.keep(this);
    if (stream !== null) {
      this.splice = new Splice(this, this.timer, tcb, stream);
      this.step();
    } else if (way?.to === 'server') {
      this.served = way.accept(tcb, way.server).once('close', () => {
        if (this.ending !== null) return;
        this.countServed();
        this.end('done');
      });
      way.server.emit('connection', this.served);
    }
  }

  private countServed(): void {
    this.bytesSent = this.served?.bytesRead ?? 0;
    this.bytesReceived = this.served?.bytesWritten ?? 0;
  }
}
