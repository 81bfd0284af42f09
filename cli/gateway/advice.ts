// Warnings of what will not work as the user has meant it.
import type { Policy } from '../../gateway/policy/policy.js';
import { isForLoopback } from '../../gateway/policy/rules.js';
import type { FlowRecord } from '../../gateway/records.js';
import type { Logger } from '../../index.js';
import { limitedWarning } from '../daemon/logger.js';

const NO_PING_SOCKETS = `the host allows this user no ping sockets: have root run "sysctl net.ipv4.ping_group_range='0 2147483647'"`;

export function warnOfIdleRules({ allow, offline }: Policy, logger: Logger): void {
  if (offline && allow !== null) logger.warn({}, '--offline beats every allow rule: leave one or the other out');
  for (const { text } of allow?.filter(isForLoopback) ?? []) {
    logger.warn({ rule: text }, "no rule opens the host's loopback: give --host-port PORT, and connect to 10.0.2.2");
  }
}

/** Gives a listener for flows, which speaks of the failures that the user can mend. */
export function watchFailures(logger: Logger): (flow: FlowRecord) => void {
  const noPing = limitedWarning(logger, NO_PING_SOCKETS);
  const full = limitedWarning(logger, 'the guest has too many flows: raise gateway.flows.max, or "ulimit -n"');
  return ({ protocol, verdict, reason }) => {
    if (verdict !== 'failed') return;
    if (protocol === 'icmp' && reason === 'EACCES') noPing({});
    else if (reason === 'too many flows') full({});
  };
}
