import type { FlowReport } from '../../gateway/records.js';
import type { Logger, Stack, Statistics } from '../../index.js';
import type { Counters } from '../../stack/core/counters.js';

export const DAEMON_COUNTERS = {
  echoRefused: "UDP echo requests dropped because they came from a service's port",
  forwardConnections: 'TCP connections relayed to the host',
  forwardRefused: 'TCP connections reset because a forward had too many',
  forwardFailures: 'relayed connections that the host did not accept',
  forwardFlows: 'UDP flows relayed to the host',
  forwardFlowsExpired: 'UDP flows closed because they were idle',
  forwardFlowsEvicted: 'UDP flows closed to make room for a new one',
  forwardDatagramsLost: 'datagrams that could not be relayed',
  pcapUnwritten: 'captured frames lost because the --pcap file could not be written',
} as const;

/** What the parts of a daemon share. */
export interface Daemon {
  readonly stack: Stack;
  readonly logger: Logger;
  readonly counters: Counters<typeof DAEMON_COUNTERS>;
  /** Only a gateway has them. */
  readonly flows?: () => FlowReport[];
}

export type DaemonStatistics = Statistics & { daemon: Daemon['counters'] };

export function statisticsOf({ stack, counters }: Daemon): DaemonStatistics {
  return { ...stack.statistics(), daemon: { ...counters } };
}
