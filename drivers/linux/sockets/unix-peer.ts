import { readlinkSync } from 'node:fs';
import { O_CLOEXEC } from '../libc.js';
import { readOption, SOCK_STREAM, type SocketCalls } from './calls.js';

const AF_UNIX = 1;
const [SO_PEERCRED, SO_NETNS_COOKIE] = [17, 71];

/** Linux makes the accepted end of a Unix connection in the client's network namespace. */
export function peerIsInOwnNamespace(calls: SocketCalls, accepted: number): boolean {
  const fresh = calls.socket(AF_UNIX, SOCK_STREAM | O_CLOEXEC, 0);
  if (fresh < 0) return false;
  const [theirs, ours] = [accepted, fresh].map((fd) => readOption(calls, fd, SO_NETNS_COOKIE, 8));
  calls.close(fresh);
  if (theirs && ours) return theirs.equals(ours);
  // Before Linux 5.14 only the client's process can tell.
  try {
    const pid = readOption(calls, accepted, SO_PEERCRED, 12)?.readInt32LE() ?? 0;
    return readlinkSync(`/proc/${pid}/ns/net`) === readlinkSync('/proc/self/ns/net');
  } catch {
    return false;
  }
}
