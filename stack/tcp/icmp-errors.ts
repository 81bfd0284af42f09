// What the network's errors mean for a connection (RFC 1122 §4.2.3.9, RFC 5927).
import type { DeliveryFailure } from '../ip/network-layer.js';
import { release } from './closing/close.js';
import { onPacketTooBig } from './sending/path-mtu.js';
import type { Tcb } from './tcb.js';
import type { Tcp } from './tcp.js';
import { TCP_SEQ_OFFSET } from './wire/segment.js';
import { distance } from './wire/sequence.js';

export function onDeliveryFailure(tcp: Tcp, { source, destination, quoted, code, mtu }: DeliveryFailure): void {
  const seq = quoted.getInt32(TCP_SEQ_OFFSET);
  const connection = tcp.connections.find({
    localAddress: source,
    localPort: quoted.getUint16(0),
    remoteAddress: destination,
    remotePort: quoted.getUint16(2),
  });
  if (connection?.kind === 'halfOpen' && connection.iss === seq && code !== 'EMSGSIZE') connection.remove();
  else if (connection?.kind !== 'tcb' || !isInFlight(connection, seq)) tcp.counters.icmpIgnored++;
  else if (code === 'EMSGSIZE') onPacketTooBig(connection, mtu);
  // RFC 5461 §4: better to fail at once than to try for minutes.
  else if (connection.isOpening) release(connection, code);
  // RFC 5927 §5.2: no ICMP error ends an open connection.
  else connection.softError = code;
}

/** RFC 5927 §4.1: an attacker off the path does not know what is. */
function isInFlight(tcb: Tcb, seq: number): boolean {
  const offset = distance(tcb.sndUna, seq);
  return offset >= 0 && offset < tcb.flightSize;
}
