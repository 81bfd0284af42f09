// The segment size: path MTU discovery (RFC 1191) and black holes, where its ICMP errors never come (RFC 2923 §2.1).
import { flagTunable } from '../../core/sysctl.js';
import { headerBytesTo } from '../../ip/network-layer.js';
import { SMALLEST_PATH_MTU } from '../../ip/path-mtu.js';
import { isIpv6 } from '../../net/address.js';
import { rescaleWindow } from '../congestion/window.js';
import { DEFAULT_IPV6_MSS } from '../opening/syn.js';
import { resendEverything } from '../recovery/phases.js';
import type { Tcb } from '../tcb.js';
import { TIMESTAMPS_BYTES } from '../wire/options.js';
import { TCP_HEADER_BYTES } from '../wire/segment.js';

const DETECT_BLACK_HOLES = flagTunable('net.inet.tcp.pmtud_blackhole_detection', {
  default: 1,
  description: 'Try smaller segments when full ones keep timing out',
});

/** The MSS to try after each number of time-outs in a row, over and over. */
const BLACK_HOLE_STEPS = [Infinity, Infinity, 1200, 1200, 512, 512];
const FIRST_RETRY_MS = 10_000;
const LONGEST_RETRY_MS = 600_000;

export interface BlackHole {
  mss: number;
  /** The cause may have been an outage, so full segments are tried again, ever more rarely. */
  retryAt: number;
  retryInterval: number;
}

export function mayFragment({ path }: Tcb): boolean {
  return path !== null && path.mtu <= SMALLEST_PATH_MTU;
}

export function refreshPath(tcb: Tcb): void {
  const { network } = tcb.tcp;
  const { blackHole } = tcb;
  if (blackHole !== null && tcb.retransmitTimer.backoff === 0 && tcb.tcp.now >= blackHole.retryAt) {
    blackHole.mss = blackHole.retryAt = Infinity;
    blackHole.retryInterval = Math.min(4 * blackHole.retryInterval, LONGEST_RETRY_MS);
    updateMss(tcb);
  }
  if (tcb.pathVersion !== network.pathVersion) {
    tcb.pathVersion = network.pathVersion;
    tcb.path = network.path(tcb.remoteAddress, tcb.localAddress);
    updateMss(tcb);
  }
}

/** RFC 9293 §3.7.1. */
function updateMss(tcb: Tcb): void {
  if (tcb.path === null) return;
  const pathMss = tcb.path.mtu - headerBytesTo(tcb.remoteAddress) - TCP_HEADER_BYTES;
  const largest = Math.min(tcb.terms.peerMss, pathMss, tcb.blackHole?.mss ?? Infinity);
  const oldMss = tcb.mss;
  tcb.mss = payloadWithin(tcb, largest) | 0;
  rescaleWindow(tcb, oldMss);
}

function payloadWithin({ terms }: Tcb, mss: number): number {
  return mss - (terms.timestamps ? TIMESTAMPS_BYTES : 0);
}

/** RFC 1191 §6.4: what was too large is sent again at once, and is no sign of congestion. */
export function onPacketTooBig(tcb: Tcb, mtu: number): void {
  const { mss } = tcb;
  tcb.tcp.network.lowerPathMtu(tcb.remoteAddress, mtu);
  refreshPath(tcb);
  if (tcb.mss >= mss || tcb.isOpening) return;
  tcb.tcp.counters.pathMtuReductions++;
  resendEverything(tcb);
}

export function suspectBlackHole(tcb: Tcb): void {
  const { backoff } = tcb.retransmitTimer;
  const step = BLACK_HOLE_STEPS[backoff % BLACK_HOLE_STEPS.length] ?? Infinity;
  // Every IPv6 link carries a segment of the default size (RFC 8200 §5).
  const mss = isIpv6(tcb.remoteAddress) ? Math.max(step, DEFAULT_IPV6_MSS) : step;
  if (!tcb.tcp.sysctl.read(DETECT_BLACK_HOLES) || backoff < 2) return;
  const mayBeTooLarge = payloadWithin(tcb, mss) < tcb.mss && tcb.flightSize > mss - TIMESTAMPS_BYTES;
  if (!mayBeTooLarge && mss !== Infinity) return;
  if (mayBeTooLarge) tcb.tcp.counters.blackHoles++;
  const retryInterval = tcb.blackHole?.retryInterval ?? FIRST_RETRY_MS;
  tcb.blackHole = { mss, retryInterval, retryAt: mayBeTooLarge ? tcb.tcp.now + retryInterval : Infinity };
  updateMss(tcb);
}
