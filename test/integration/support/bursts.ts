import { createSocket, type Socket } from 'node:dgram';
import { release } from 'node:os';
import { expect } from 'vitest';
import { loadLibc } from '../../../drivers/linux/libc.js';
import { defer } from './clean-up.js';

const [AF_INET, AF_INET6, SOCK_DGRAM, SOL_UDP, UDP_SEGMENT] = [2, 10, 2, 17, 103];

/** An older kernel cannot describe a burst of datagrams in a virtio-net header, and fails a packet socket's read. */
export const LOSES_UDP_BURSTS = release().localeCompare('6.2', 'en', { numeric: true }) < 0;

/** A socket of the kernel's that sends each message as a burst of 200-byte datagrams. */
export async function burstingSocket(type: 'udp4' | 'udp6'): Promise<Socket> {
  const libc = await loadLibc();
  const fd = libc.socket(type === 'udp4' ? AF_INET : AF_INET6, SOCK_DGRAM, 0);
  expect(libc.setsockopt(fd, SOL_UDP, UDP_SEGMENT, Buffer.from([200, 0, 0, 0]), 4)).toBe(0);
  const socket = createSocket(type).bind({ fd });
  defer(() => socket.close());
  return socket;
}
