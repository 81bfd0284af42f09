import type { Socket } from 'node:net';
import { loadSocketCalls } from '../../drivers/linux/sockets/calls.js';
import { peerIsInOwnNamespace } from '../../drivers/linux/sockets/unix-peer.js';

/** A guest may have our user's id and see our files, but it cannot be in our network namespace. */
export async function isFromOwnNamespace(socket: Socket): Promise<boolean> {
  const calls = await loadSocketCalls().catch(() => null);
  const fd = (socket as { _handle?: { fd: number } | null })._handle?.fd;
  // Without Linux's calls, the guest can only be a virtual machine.
  return calls === null || (fd !== undefined && peerIsInOwnNamespace(calls, fd));
}
