import { getSystemErrorMap, inspect } from 'node:util';

export type ErrorCode =
  | 'EACCES'
  | 'EADDRINUSE'
  | 'EADDRNOTAVAIL'
  | 'EAFNOSUPPORT'
  | 'EALREADY'
  | 'EBADF'
  | 'ECANCELED'
  | 'ECONNREFUSED'
  | 'ECONNRESET'
  | 'EEXIST'
  | 'EHOSTDOWN'
  | 'EHOSTUNREACH'
  | 'EINVAL'
  | 'EISCONN'
  | 'EMSGSIZE'
  | 'ENETDOWN'
  | 'ENETUNREACH'
  | 'ENOBUFS'
  | 'ENODEV'
  | 'ENONET'
  | 'ENOPROTOOPT'
  | 'ENOTSUP'
  | 'EPIPE'
  | 'EPROTO'
  | 'ETIMEDOUT';

interface SystemError extends Error {
  code: ErrorCode;
  errno: number;
  syscall: string;
  address?: string;
  port?: number;
}

const ERRNOS = new Map([...getSystemErrorMap()].map(([errno, [code]]) => [code, errno]));

export function errnoOf(name: string): number | undefined {
  return ERRNOS.get(name);
}

/** An error as Node makes of a failed system call: "connect ECONNREFUSED 10.0.0.1:80". */
export function systemError(code: ErrorCode, syscall: string, address?: string, port?: number): SystemError {
  const place = address === undefined ? '' : ` ${address}${port ? `:${port}` : ''}`;
  return Object.assign(
    new Error(`${syscall} ${code}${place}`),
    { errno: ERRNOS.get(code) ?? 0, code, syscall },
    address === undefined ? {} : { address },
    port ? { port } : {},
  );
}

export function codedError(code: string, message: string, type: ErrorConstructor = Error): Error & { code: string } {
  return Object.assign(new type(message), { code });
}

function describe(name: string, expected: string, value: unknown): string {
  return `"${name}" must be ${expected}. Received ${inspect(value, { depth: 0, maxStringLength: 80 })}`;
}

export function invalidType(name: string, expected: string, value: unknown): Error {
  return codedError('ERR_INVALID_ARG_TYPE', describe(name, expected, value), TypeError);
}

export function invalidValue(name: string, expected: string, value: unknown): Error {
  return codedError('ERR_INVALID_ARG_VALUE', describe(name, expected, value), TypeError);
}

export function checkNumber(value: unknown, name: string, min: number, max = Infinity): number {
  if (typeof value !== 'number') throw invalidType(name, 'a number', value);
  if (value >= min && value <= max && Number.isFinite(value)) return value;
  const range = max === Infinity ? `${min} or more` : `from ${min} to ${max}`;
  throw codedError('ERR_OUT_OF_RANGE', describe(name, range, value), RangeError);
}

export function checkInteger(value: unknown, name: string, min: number, max = Infinity): number {
  const number = checkNumber(value, name, min, max);
  if (!Number.isInteger(number)) throw codedError('ERR_OUT_OF_RANGE', describe(name, 'an integer', value), RangeError);
  return number;
}

/** Like Node, takes a port as a number or as a string of one. */
export function checkPort(value: unknown, name: string, min = 0): number {
  const port = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof port === 'number' && Number.isInteger(port) && port >= min && port <= 0xffff) return port;
  throw codedError('ERR_SOCKET_BAD_PORT', describe(name, `a port from ${min} to 65535`, value), RangeError);
}

export function checkObject(value: unknown, name: string): void {
  if (typeof value !== 'object' || value === null) throw invalidType(name, 'an object', value);
}

/** For options of our own, where a misspelt name would otherwise do nothing. */
export function checkOptionNames(options: object, known: readonly string[]): void {
  checkObject(options, 'options');
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw invalidValue('options', `made of ${known.join(', ')}`, unknown);
}
