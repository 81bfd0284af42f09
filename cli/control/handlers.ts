// The daemon's side of each call.
import assert from 'node:assert';
import dns from 'node:dns/promises';
import { once } from 'node:events';
import type { Stack, Sysctl } from '../../index.js';
import { Capture } from '../../stack/capture.js';
import { isIpv6, isMapped } from '../../stack/net/address.js';
import { readAddress } from '../../stack/net/address-text.js';
import { zoneOf } from '../../stack/net/ipv6-address.js';
import { type Daemon, statisticsOf } from '../daemon/context.js';
import { codeOf, reasonOf } from '../failure.js';
import type { Assignment } from '../values.js';
import type { Channel } from './channel.js';
import { type CallName, type Calls, DAEMON_STOPPED, type Request } from './protocol.js';

type Result<Name extends CallName> = Calls[Name]['gives'] | Promise<Calls[Name]['gives']>;
type Handler<Name extends CallName> = (
  daemon: Daemon,
  argument: Calls[Name]['takes'],
  channel: Channel,
) => Result<Name>;

const HANDLERS: { [Name in CallName]: Handler<Name> } = {
  sockets: ({ stack }) => stack.sockets(),
  flows: ({ flows }) => flows?.() ?? null,
  interfaces: ({ stack }) => stack.interfaces(),
  routes: ({ stack }) => stack.routes(),
  neighbours: ({ stack }) => stack.neighbours(),
  statistics: statisticsOf,
  sysctl,
  lookup,
  ping,
  connect,
  capture,
};

export function handle<Name extends CallName>(daemon: Daemon, request: Request<Name>, channel: Channel): Result<Name> {
  if (!Object.hasOwn(HANDLERS, request.call)) throw new Error('the daemon is of another version: restart it');
  return HANDLERS[request.call](daemon, request.argument, channel);
}

/** One wrong name or value, and none is set. */
function sysctl({ stack, logger }: Daemon, assignments: Assignment[]): Result<'sysctl'> {
  for (const assignment of assignments) checkAssignment(stack.sysctl, assignment);
  return assignments.flatMap(({ name, value }) => {
    if (value === undefined) return stack.sysctl.list(name);
    const previous = stack.sysctl.get(name);
    stack.sysctl.set(name, value);
    logger.info({ tunable: name, previous, value: stack.sysctl.get(name) }, 'tunable set');
    return stack.sysctl.list(name).flatMap((entry) => (entry.name === name ? [{ ...entry, previous }] : []));
  });
}

function checkAssignment(tunables: Sysctl, { name, value }: Assignment): void {
  if (value !== undefined) tunables.check(name, value);
  // `get` throws, naming what there is instead.
  else if (tunables.list(name).length === 0) tunables.get(name);
}

const IPV6_IS_OFF = 'IPv6 is off: start the daemon with --ipv6';

function hasIpv6(stack: Stack): boolean {
  return stack.interfaces().some(({ addresses }) => addresses.some((each) => each.includes(':')));
}

/** The stack would refuse these too, but with an error code that does not say what to do. */
function checkDestination(stack: Stack, host: string): void {
  const address = readAddress(host);
  if (address === null || !isIpv6(address) || isMapped(address)) return;
  if (!hasIpv6(stack)) throw new Error(`${host} is an IPv6 address, and ${IPV6_IS_OFF}`);
  const names = stack.interfaces().map(({ name }) => name);
  if (!['', ...names].includes(zoneOf(address))) {
    throw new Error(`${host}: the stack has no interface ${zoneOf(address)}, only ${names.join(' and ')}`);
  }
}

/** As the stack's sockets look names up. */
async function lookup({ stack }: Daemon, { host, family }: Calls['lookup']['takes']): Promise<string> {
  if (family === 6 && !hasIpv6(stack)) throw new Error(`-6 asks for an IPv6 address, and ${IPV6_IS_OFF}`);
  const resolver = stack.dns.getServers().length > 0 ? stack.dns.promises : dns;
  try {
    return (await resolver.lookup(host, { family: family || (hasIpv6(stack) ? 0 : 4) })).address;
  } catch (error) {
    throw new Error(`${host}: ${networkReasonOf(error, stack)}`, { cause: error });
  }
}

/** A lookup's error names who was asked. Of a name's addresses, each has a reason of its own. */
function networkReasonOf(error: unknown, stack: Stack): string {
  if (error instanceof AggregateError) return [...new Set(error.errors.map(reasonOf))].join(', then ');
  const asked = stack.dns.getServers().join(', ') || "the host's resolver, as the stack has no name server (see --dns)";
  if (codeOf(error) === 'ENOTFOUND') return `no such host (ENOTFOUND); asked ${asked}`;
  if (codeOf(error) === 'EAI_AGAIN') return `the lookup was refused or not answered (EAI_AGAIN); asked ${asked}`;
  // The resolver spells it one way, and sockets the other.
  return ['ECANCELLED', 'ECANCELED'].includes(codeOf(error) ?? '') ? DAEMON_STOPPED : reasonOf(error);
}

async function ping(
  { stack }: Daemon,
  { address, ...options }: Calls['ping']['takes'],
): Promise<Calls['ping']['gives']> {
  checkDestination(stack, address);
  const reply = stack.ping(address, options);
  try {
    return await reply;
  } catch (error) {
    const code = codeOf(error) ?? 'ECANCELED';
    if (code === 'ECANCELED') throw new Error(DAEMON_STOPPED, { cause: error });
    return { error: code };
  }
}

async function connect(
  { stack }: Daemon,
  { address, port }: Calls['connect']['takes'],
  channel: Channel,
): Promise<null> {
  checkDestination(stack, address);
  const socket = stack.net.connect({ host: address, port, allowHalfOpen: true, noDelay: true });
  // The peer must not take the death of the command for the end of its input.
  const abandon = (): unknown => (socket.connecting ? socket.destroy() : socket.resetAndDestroy());
  channel.socket.prependOnceListener('close', abandon);
  channel.pipe(socket).pipe(channel, { end: false });
  socket.on('end', () => channel.end());
  try {
    await once(socket, 'close');
  } catch (error) {
    throw new Error(`${address} port ${port}: ${networkReasonOf(error, stack)}`, { cause: error });
  } finally {
    channel.socket.off('close', abandon);
    channel.unpipe(socket);
    socket.unpipe(channel);
  }
  if (!socket.readableEnded || !socket.writableFinished) throw new Error(DAEMON_STOPPED);
  return null;
}

async function capture(
  { stack }: Daemon,
  options: Calls['capture']['takes'],
  channel: Channel,
): Promise<{ lost: number }> {
  const frames = stack.capture(options);
  assert(frames instanceof Capture);
  frames.pipe(channel, { end: false });
  channel.resume().on('end', () => {
    // Reading hands what has been captured so far to the pipe, full or not.
    while (frames.read() !== null);
    frames.destroy();
  });
  await once(frames, 'close');
  return { lost: frames.lost };
}
