// A stack in the test's own process.
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';
import { type Driver, Stack, type StackOptions } from '../../../index.js';
import { mbufStatistics } from '../../../mbuf/index.js';
import { defer } from './clean-up.js';
import { HOST_ADDRESS, STACK_ADDRESS } from './daemon.js';
import { sh } from './processes.js';

/** At the daemon's address, with echo on TCP and UDP port 7. When the test ends it is closed, and must leak nothing. */
export async function echoStack(driver: Driver, options?: StackOptions): Promise<Stack> {
  const stack = new Stack(options);
  const inUse = () => mbufStatistics().pools.map((pool) => `${pool.inUse} of ${pool.name}`);
  const before = inUse();
  defer(async () => {
    await stack.close();
    expect(inUse()).toEqual(before);
  });
  await stack.attach(driver, { address: `${STACK_ADDRESS}/24`, gateway: HOST_ADDRESS });
  startEcho(stack, 'udp4');
  return stack;
}

export function startEcho(stack: Stack, type: 'udp4' | 'udp6'): void {
  stack.net
    .createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => socket.destroy()).pipe(socket))
    .listen(7);
  const udp = stack.dgram.createSocket(type);
  udp.on('message', (message, { port, address }) => udp.send(message, port, address)).bind(7);
}

export function countersOf(stack: Stack) {
  return stack.interfaces().at(-1)!.counters;
}

/** `eth0`, for a stack's packet driver, and at its other end `wire`, which has the host's address. */
export async function addVethPair(): Promise<void> {
  await sh(`ip link add eth0 type veth peer name wire
    ip address add ${HOST_ADDRESS}/24 dev wire
    ip link set wire up`);
  // The test may have deleted it.
  defer(() => sh('ip link delete wire', { check: false }));
}

/** What comes back from the stack's TCP echo service, through the kernel. */
export async function tcpEcho(bytes: Buffer, address = STACK_ADDRESS): Promise<Buffer> {
  return buffer(connect(7, address).end(bytes));
}
