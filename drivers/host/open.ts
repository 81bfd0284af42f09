import { loadSocketCalls } from '../linux/sockets/calls.js';
import { LinuxHost } from '../linux/sockets/linux-host.js';
import type { Host } from './host.js';
import { nodeHost } from './node-host.js';

/** Linux's own calls where they can be had, since they are faster and know more. Otherwise Node's sockets. */
export async function openHost(): Promise<Host> {
  const calls = await loadSocketCalls().catch(() => null);
  return calls === null ? nodeHost : new LinuxHost(calls);
}
