// What a guest can make its gateway hold, and for how long.
import { integerTunable, type Tunables } from '../stack/core/sysctl.js';
import { DNS_PORT } from '../stack/dns/servers.js';
import type { Flow } from './relay/flow.js';

export const MOST_FLOWS = integerTunable('gateway.flows.max', {
  default: 16_384,
  min: 1,
  max: 1_000_000,
  description: 'Most flows of one guest; a further one ends the stalest that is not an open connection, or is refused',
});

const CONNECT_TIMEOUT = integerTunable('gateway.flows.connect_timeout_ms', {
  default: 130_000,
  min: 1,
  max: 3_600_000,
  description: "How long a guest's connection may take to be decided and dialled",
});

const UDP_IDLE = integerTunable('gateway.flows.udp_idle_ms', {
  default: 120_000,
  min: 1,
  max: 86_400_000,
  description: "How long a guest's UDP flow may be silent before it is closed",
});

/** For lookups and echoes, which have their answers soon or never. */
const BRIEF_MS = 15_000;

export function patienceMs(sysctl: Tunables, { protocol, port, bytesReceived }: Flow): number {
  if (protocol === 'tcp') return sysctl.read(CONNECT_TIMEOUT);
  if (protocol !== 'udp') return BRIEF_MS;
  // A resolver that asks a server of its own choice takes a new port for each question.
  const briefMs = port !== DNS_PORT ? Infinity : bytesReceived > 0 ? 1000 : BRIEF_MS;
  return Math.min(sysctl.read(UDP_IDLE), briefMs);
}

/** What a guest's stack has in place of the usual defaults. The link is the guest's alone, and it is waiting. */
export const GUEST_TUNABLES = {
  'net.inet6.ip6.dad_count': 0,
  'net.inet.icmp.icmplim': 0,
  'net.inet6.icmp6.errppslimit': 0,
};
