// The flows between one stack and the host's sockets. The gateway and --forward differ only in their Router.
import type { Host } from '../../drivers/host/host.js';
import type { Layers } from '../../stack/layers.js';
import type { Flow, Way } from './flow.js';

export interface Router {
  /** Gives the flow its verdict and reason. Null refuses it. It does not throw. */
  route(flow: Flow): Way | null | Promise<Way | null>;
  mostFlows(): number;
  /** How long a flow may take to open, or a flow of datagrams may be silent. */
  patienceMs(flow: Flow): number;
  onEnd(flow: Flow): void;
  onLostDatagram(code: string): void;
}

export class Relay {
  readonly flows = new Set<Flow>();
  /** Those that give way when the table is full, stalest first: all but open connections. */
  private readonly expendable = new Set<Flow>();
  closed = false;

  constructor(
    readonly layers: Layers,
    readonly host: Host,
    readonly router: Router,
  ) {
    layers.core.scheduler.alsoPoll = host.poll;
  }

  get now(): number {
    return this.layers.core.scheduler.now;
  }

  /** Null, or why the flow gets no place. */
  admit(flow: Flow): string | null {
    if (this.closed) return 'ECANCELED';
    const most = Math.min(this.router.mostFlows(), this.host.mostSockets);
    while (this.flows.size >= most) {
      const [stalest] = this.expendable;
      if (stalest === undefined) return 'too many flows';
      stalest.abort('evicted');
    }
    this.flows.add(flow);
    this.expendable.add(flow);
    return null;
  }

  touch(flow: Flow): void {
    this.expendable.delete(flow);
    this.expendable.add(flow);
  }

  keep(flow: Flow): void {
    this.expendable.delete(flow);
  }

  remove(flow: Flow): void {
    this.flows.delete(flow);
    this.expendable.delete(flow);
    this.router.onEnd(flow);
  }

  abortAll(): void {
    for (const flow of this.flows) flow.abort('ECANCELED');
  }

  /** The host is its owner's to close. */
  close(): void {
    this.closed = true;
    this.abortAll();
    this.layers.core.scheduler.alsoPoll = null;
  }
}
