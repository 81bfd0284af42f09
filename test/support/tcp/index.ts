// The starting points of a TCP conversation.
import { Host } from './host.js';
import { Peer } from './peer.js';
import { CWR, ECE, pattern, SYN } from './wire.js';

export { Host, Peer };
export { CE, CWR, ECE, ECT, FIN, PSH, RST, SYN, URG } from './wire.js';

/** The round trip of the handshake. It makes the first retransmission time-out 300 ms. */
export const RTT = 100;
export const RTO = 300;

/** For `describe.each`. */
export const OFFLOADS = [{ tso: false }, { tso: true }];

/** The first `length` bytes that `peer.send({ length })` gives. */
export const stream = (length: number) => pattern(0, length).toString();

export function listening({ backlog = 16, peer: settings = {}, ...options } = {}) {
  const host = new Host(options);
  return { host, listener: host.listen({ backlog }), peer: new Peer(host, settings) };
}

/** The stack has sent a SYN, which the peer has yet to take. */
export function connecting({ peer: settings = {}, ...options } = {}) {
  const host = new Host(options);
  return { host, socket: host.connect(), peer: new Peer(host, settings) };
}

/** A passive open. By default a full segment has 1000 bytes, and SACK is the only extension. */
export function established({ sack = true, timestamps = false, ecn = false, ...options } = {}) {
  const { host, listener, peer } = listening(options);
  const { mss = timestamps ? 1012 : 1000, windowScale, window = peer.window } = options;
  peer.timestamps = timestamps;
  peer.send({ flags: ecn ? SYN | ECE | CWR : SYN, mss, windowScale, sackPermitted: sack });
  peer.expect({ flags: ecn ? SYN | ECE : SYN, ack: 1 });
  host.wait(RTT);
  peer.send({ ack: 1, window });
  return { host, listener, peer, socket: host.accept(listener) };
}

/** The application has written `bytes`, and the initial window of them left one round trip ago. */
export function sending(bytes: number, options = {}) {
  const connection = established(options);
  connection.socket.write(bytes);
  const segments = connection.peer.expectData(1, 1 + Math.min(bytes, 10_000));
  connection.host.wait(RTT);
  return { ...connection, segments };
}
