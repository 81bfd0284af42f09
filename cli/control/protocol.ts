// What the commands ask of the daemon. Each connection carries one request, perhaps a stream each way, and one reply.
import type { FlowReport } from '../../gateway/records.js';
import type { InterfaceInfo, NeighbourInfo, PingReply, RouteInfo, SocketInfo, SysctlEntry } from '../../index.js';
import type { DaemonStatistics } from '../daemon/context.js';
import type { Assignment } from '../values.js';

/** The reply that the daemon gives when it stops in the middle of a request, or that stands for none. */
export const DAEMON_STOPPED = 'the daemon has stopped';

export interface Calls {
  sockets: { takes: null; gives: SocketInfo[] };
  /** Null unless it is a gateway. */
  flows: { takes: null; gives: FlowReport[] | null };
  interfaces: { takes: null; gives: InterfaceInfo[] };
  routes: { takes: null; gives: RouteInfo[] };
  neighbours: { takes: null; gives: NeighbourInfo[] };
  statistics: { takes: null; gives: DaemonStatistics };
  sysctl: { takes: Assignment[]; gives: (SysctlEntry & { previous?: SysctlEntry['value'] })[] };
  lookup: { takes: { host: string; family: 0 | 4 | 6 }; gives: string };
  ping: { takes: { address: string; size: number; timeoutMs: number }; gives: PingReply | { error: string } };
  /** The streams are those of the TCP connection. */
  connect: { takes: { address: string; port: number }; gives: null };
  /** The daemon's stream is a pcap file, in whole records. Ending the other stream stops it. */
  capture: { takes: { interface?: string }; gives: { lost: number } };
}

export type CallName = keyof Calls;

export interface Request<Name extends CallName = CallName> {
  call: Name;
  argument: Calls[Name]['takes'];
}

export type Reply<Name extends CallName = CallName> = { result: Calls[Name]['gives'] } | { error: string };
