import { AsyncResource } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import type { DropArgument } from 'node:net';
import { Hold } from '../core/hold.js';
import { Task } from '../core/tasks.js';
import type { Family } from '../net/address.js';
import { ANY_IPV6_ADDRESS } from '../net/ipv6-address.js';
import type { Listener } from '../tcp/opening/listener.js';
import type { Tcb } from '../tcp/tcb.js';
import { close } from '../tcp/user.js';
import { describeEnd, type End, isBlocked } from './addresses.js';
import { type Context, onStackClose } from './context.js';
import type { NodeServer } from './internals.js';
import { Socket } from './socket.js';

const accepted = channel('net.server.socket');

/** What a server has in place of libuv's listening handle. Node calls the public methods, by its names. */
export class ListenHandle {
  private readonly hold: Hold;
  private readonly scope = new AsyncResource('TapstackServer');

  constructor(
    private readonly context: Context,
    private readonly server: NodeServer,
    private readonly listener: Listener,
    private readonly family: Family,
  ) {
    const { scheduler } = context.core;
    this.hold = new Hold(scheduler);
    listener.wakeup = new Task<ListenHandle>(scheduler.upcalls, this, (handle) =>
      handle.scope.runInAsyncScope(handle.acceptOne),
    );
    context.open.add(this);
  }

  /** For a server that named no address. It goes on calling IPv4 clients by their plain addresses. */
  takeIpv6OnceItIsOn(): void {
    this.context.layers.ip.addresses.listeners.add(this.widen);
  }

  listen(): number {
    this.hold.active = true;
    return 0;
  }

  getAsyncId(): number {
    return this.scope.asyncId();
  }

  getsockname(out: object): number {
    return describeEnd(out, this.listener.localAddress, this.listener.localPort, this.family);
  }

  ref(): void {
    this.hold.wanted = true;
  }

  unref(): void {
    this.hold.wanted = false;
  }

  hasRef(): boolean {
    return this.hold.wanted;
  }

  close(): void {
    this.listener.close();
    this.context.layers.ip.addresses.listeners.delete(this.widen);
    this.hold.active = false;
    this.context.open.delete(this);
  }

  /** In its own scope, or a handler that listens again would do so outside `use`. */
  [onStackClose](): void {
    if (this.server._handle === this) this.scope.runInAsyncScope(() => this.server.close());
    else this.close();
  }

  private readonly widen = (): void => {
    if (this.context.hasIpv6) this.listener.localAddress = ANY_IPV6_ADDRESS;
  };

  /** One in each turn, so that `await once(server, 'connection')` in a loop misses none. */
  private readonly acceptOne = (): void => {
    const { server } = this;
    const tcb = this.listener.accept();
    if (tcb === null || this.refuses(tcb)) return;
    const socket = Socket.accept(this.context, tcb, this.family, server);
    if (server.noDelay) socket.setNoDelay();
    if (server.keepAlive) socket.setKeepAlive(true, server.keepAliveInitialDelay * 1000);
    socket.server = socket._server = server;
    server._connections++;
    server.emit('connection', socket);
    if (accepted.hasSubscribers) accepted.publish({ socket });
  };

  private refuses(tcb: Tcb): boolean {
    const { server } = this;
    const isFull = server._connections >= ((server.maxConnections as number | null | undefined) ?? Infinity);
    if (!isFull && !isBlocked(server.blockList, tcb.remoteAddress)) return false;
    close(tcb, false);
    if (isFull) server.emit('drop', this.describeDropped(tcb));
    return true;
  }

  private describeDropped(tcb: Tcb): DropArgument {
    const [local, remote]: [End, End] = [{}, {}];
    describeEnd(local, tcb.localAddress, tcb.localPort, this.family);
    describeEnd(remote, tcb.remoteAddress, tcb.remotePort, this.family);
    return {
      localAddress: local.address,
      localPort: local.port,
      localFamily: local.family,
      remoteAddress: remote.address,
      remotePort: remote.port,
      remoteFamily: remote.family,
    };
  }
}
