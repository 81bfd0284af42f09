// What all flows have in common, whatever their protocol.
import type { Server, ServerOpts, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { errorCodeOf } from '../../drivers/host/host.js';
import { Task } from '../../stack/core/tasks.js';
import { Timer } from '../../stack/core/timers.js';
import { formatAddress } from '../../stack/net/address-text.js';
import type { Address } from '../../stack/net/address.js';
import { CONTEXT } from '../../stack/node/context.js';
import type { Tcb } from '../../stack/tcp/tcb.js';
import type { FlowRecord } from '../records.js';
import type { Relay } from './relay.js';

/** Where a flow goes on. Of several addresses, TCP takes the first that answers. */
export type Way =
  | { readonly to: 'host'; readonly addresses: readonly Address[]; readonly port: number }
  | { readonly to: 'stream'; readonly duplex: Duplex }
  | {
      readonly to: 'server';
      readonly server: Server;
      readonly accept: (tcb: Tcb, server: Server & ServerOpts) => Socket;
    };

/** A flow is made by protocol code, and does all else in its own task, where the application may be called. */
export abstract class Flow {
  name: string | null = null;
  verdict: FlowRecord['verdict'] = 'failed';
  reason = 'undecided';
  /** Its other side is a socket of the host, which is on real time whatever the stack is on. */
  usesHost = false;
  bytesSent = 0;
  bytesReceived = 0;
  /** Null while it lasts. Then `done`, `idle`, `evicted`, `too many flows`, `refused`, or an error code. */
  ending: string | null = null;
  protected readonly timer: Timer<Flow>;
  protected readonly task: Task<Flow>;
  private readonly startedAt: number;
  private endedAt = NaN;
  private hasBegun = false;

  constructor(
    protected readonly relay: Relay,
    readonly protocol: FlowRecord['protocol'],
    readonly address: Address,
    readonly port: number | null,
  ) {
    const { scheduler } = relay.layers.core;
    this.task = new Task<Flow>(scheduler.upcalls, this, Flow.run);
    this.timer = new Timer<Flow>(scheduler.timers, this, Flow.wake);
    this.startedAt = scheduler.now;
    this.task.schedule();
  }

  /** Whether the guest may still have something to send that a connection has promised to carry. */
  get awaitsGuest(): boolean {
    return false;
  }

  /** How many of the guest's bytes have been taken, but have not reached the other end. */
  undelivered(): number {
    return 0;
  }

  schedule(): void {
    this.task.schedule();
  }

  /** Ends it before its time, and tells both sides. */
  abort(cause: string): void {
    if (this.ending !== null) return;
    if (!this.hasWorked && this.verdict !== 'denied') {
      this.verdict = 'failed';
      this.reason = cause;
    }
    this.cutOff(cause);
    this.end(cause);
  }

  describe(): FlowRecord {
    const { protocol, port, name, verdict, reason, bytesSent, bytesReceived } = this;
    const endedAt = this.ending === null ? this.relay.now : this.endedAt;
    const [address, durationMs] = [formatAddress(this.address), Math.round(endedAt - this.startedAt)];
    return { protocol, address, port, name, verdict, reason, bytesSent, bytesReceived, durationMs };
  }

  /** Whether it got far enough to count as `allowed`, however it ends. */
  protected abstract get hasWorked(): boolean;
  /** The first turn, once the flow has its place in the table. */
  protected abstract begin(): void;
  /** Every later turn: something may have changed, or the timer has run out. */
  protected abstract step(): void;
  protected abstract cutOff(cause: string): void;

  protected end(ending: string): void {
    this.ending = ending;
    this.endedAt = this.relay.now;
    this.timer.dispose();
    this.relay.remove(this);
  }

  /** Asks the router, and gives `follow` the way unless the flow is refused, or is over by then. */
  protected findWay(follow: (way: Way) => void): void {
    const take = (way: Way | null): void => {
      this.usesHost = way?.to === 'host' || (way?.to === 'stream' && !(CONTEXT in way.duplex));
      if (way === null) this.abort('refused');
      else if (this.ending === null) follow(way);
      else if (way.to === 'stream') way.duplex.destroy();
    };
    const way = this.relay.router.route(this);
    if (way instanceof Promise) way.then(take).catch((error: unknown) => this.abort(errorCodeOf(error)));
    else take(way);
  }

  private static readonly wake = (flow: Flow): void => flow.schedule();

  private static readonly run = (flow: Flow): void => {
    if (flow.ending !== null) return;
    if (flow.hasBegun) {
      flow.step();
      return;
    }
    flow.hasBegun = true;
    const refusal = flow.relay.admit(flow);
    if (refusal === null) flow.begin();
    else flow.abort(refusal);
  };
}
