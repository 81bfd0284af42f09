import { m_devget } from '../../mbuf/internal.js';
import type { Rejection } from '../../stack/ip/icmp.js';
import { Envelope } from '../../stack/ip/network-layer.js';
import type { Layers } from '../../stack/layers.js';
import type { Flow as Tuple } from '../../stack/socket/connection-table.js';

const QUOTE_HEADROOM = 64;
const QUOTE_TTL = 64;

/** The guest's packet that the error is about has long gone, so its headers are made again: two words after IP's. */
export function sendError(
  ip: Layers['ip'],
  flow: Tuple,
  protocol: number,
  words: [number, number],
  reason: Rejection,
): void {
  const version = ip.versionOf(flow.remoteAddress);
  const path = ip.path(flow.remoteAddress, flow.localAddress);
  const header = Buffer.alloc(8);
  words.forEach((word, index) => header.writeInt32BE(word, 4 * index));
  if (version === null || path === null) return;
  const envelope = Object.assign(new Envelope(protocol), {
    source: flow.remoteAddress,
    destination: flow.localAddress,
  });
  version.prepareHeader(envelope, QUOTE_TTL, 1);
  const transport = m_devget(header, header.length, QUOTE_HEADROOM, path.ifp);
  const packet = transport === null ? null : version.prependHeader(transport, path.ifp);
  if (packet !== null) version.icmp.reject(packet, reason);
}
