// The call forms and options of net.Socket.
import { type BlockList, isIPv4, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import { checkNumber, checkPort, codedError, invalidType, invalidValue } from '../core/errors.js';
import { parseAddress } from '../net/address-text.js';
import { type Address, ANY_ADDRESS } from '../net/address.js';
import { checkBlockList, checkHost, checkOptionalFunction, invalidAddress, refuseKernelOptions } from './checks.js';
import type { OnRead } from './onread.js';
import type { StreamOptions } from './socket-stream.js';

export interface SocketOptions extends StreamOptions {
  signal?: AbortSignal;
  noDelay?: boolean;
  keepAlive?: boolean;
  keepAliveInitialDelay?: number;
  blockList?: BlockList;
  onread?: OnRead;
}

type ConnectOptions = Partial<Omit<TcpNetConnectOpts, keyof SocketOptions>> & SocketOptions;

/** Where to connect to, and from. */
export interface Target {
  host: string;
  port: number;
  localAddress: Address;
  localPort: number;
  lookup: LookupFunction | undefined;
}

/** `(options[, listener])` or `(port[, host][, listener])`. */
export function connectArguments(args: unknown[]): [ConnectOptions, (() => void) | undefined] {
  const [first, second] = args;
  const last = args.at(-1);
  const listener = typeof last === 'function' ? (last as () => void) : undefined;
  if (typeof first === 'object' && first !== null) return [first, listener];
  return [{ port: first as number, host: typeof second === 'string' ? second : undefined }, listener];
}

export function checkSocketOptions(options: SocketOptions & { objectMode?: unknown; fd?: unknown }): SocketOptions {
  refuseKernelOptions(options);
  if (options.objectMode) throw invalidValue('options.objectMode', 'left out', options.objectMode);
  checkNumber(options.keepAliveInitialDelay ?? 0, 'options.keepAliveInitialDelay', -Number.MAX_VALUE);
  checkBlockList(options.blockList, 'options.blockList');
  return options;
}

export function checkTarget(options: ConnectOptions): Target {
  const { host, port, localAddress, lookup } = options;
  refuseKernelOptions(options);
  if (port === undefined) throw codedError('ERR_MISSING_ARGS', '"options" or "port" must be given', TypeError);
  if (!['number', 'string'].includes(typeof port)) throw invalidType('options.port', 'a number or a string', port);
  if (localAddress && !isIPv4(localAddress)) throw invalidAddress(localAddress);
  checkHost(host, 'options.host');
  checkOptionalFunction(lookup, 'options.lookup');
  return {
    host: host || 'localhost',
    port: checkPort(port, 'options.port'),
    localAddress: localAddress ? parseAddress(localAddress, 'options.localAddress') : ANY_ADDRESS,
    localPort: checkPort(options.localPort ?? 0, 'options.localPort'),
    lookup,
  };
}
