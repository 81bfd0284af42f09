// The gateway's options, as a program gives them and as people type them, checked before anything starts.
import type { Duplex } from 'node:stream';
import { inspect } from 'node:util';
import type { LinkOptions } from '../drivers/sim/link-options.js';
import { checkOptionNames, codedError, invalidType } from '../stack/core/errors.js';
import { checkLogger, LOG_LEVELS, type Logger } from '../stack/core/log.js';
import { parseTypedServer, type Server } from '../stack/dns/servers.js';
import { formatAddress, readAddress } from '../stack/net/address-text.js';
import type { Policy } from './policy/policy.js';
import { readRulesFile } from './policy/rules-file.js';
import { parseRule } from './policy/rules.js';
import type { FlowRequest } from './records.js';

type OneOrMore<T> = T | readonly T[];
type Verdict = 'allow' | 'deny' | undefined;

/** docs/gateway.md describes each. */
export interface GatewayOptions {
  /** With this, only what a rule allows is reached. An empty list allows nothing. */
  allow?: OneOrMore<string>;
  deny?: OneOrMore<string>;
  offline?: boolean;
  /** The path of a rules file. */
  rules?: OneOrMore<string>;
  /** `[udp:]PORT` */
  hostPort?: OneOrMore<string | number>;
  /** `[udp:][ADDRESS:]HOSTPORT:GUESTPORT` */
  publish?: OneOrMore<string>;
  dns?: OneOrMore<string>;
  /** Milliseconds, each way. */
  delay?: number | string;
  /** In percent: `1` and `'1%'` are the same. */
  loss?: number | string;
  /** Bits per second, such as `'10M'`. */
  rate?: number | string;
  logFlows?: string;
  pcap?: string;
  mtu?: number | string;
  ipv6?: boolean;
  noIpv6?: boolean;
  sysctl?: Record<string, number | string | boolean> | readonly string[];
  /** Logs to standard error, unless there is a `logger`. */
  logLevel?: string;
  logger?: Logger;
  /** Beats the rules, unless it gives undefined. If it throws or rejects, the flow is denied. */
  decide?: (flow: FlowRequest) => Verdict | PromiseLike<Verdict>;
  /** Opens an allowed TCP flow, in place of `net.connect`. */
  dial?: (flow: FlowRequest) => Duplex | PromiseLike<Duplex>;
}

const NAMES = [
  ...['allow', 'deny', 'offline', 'rules', 'hostPort', 'publish', 'dns', 'delay', 'loss', 'rate', 'logFlows', 'pcap'],
  ...['mtu', 'ipv6', 'noIpv6', 'sysctl', 'logLevel', 'logger', 'decide', 'dial'],
];
const TYPES = {
  offline: 'boolean',
  ipv6: 'boolean',
  noIpv6: 'boolean',
  decide: 'function',
  dial: 'function',
  logFlows: 'string',
  pcap: 'string',
  logLevel: 'string',
};

export interface Publication {
  readonly protocol: 'tcp' | 'udp';
  readonly host: string;
  readonly port: number;
  readonly guestPort: number;
}

export interface Settings extends Pick<
  GatewayOptions,
  'decide' | 'dial' | 'logFlows' | 'pcap' | 'logLevel' | 'logger'
> {
  readonly policy: Policy;
  /** Such as `tcp:80`. */
  readonly hostPorts: ReadonlySet<string>;
  readonly publications: readonly Publication[];
  readonly dns: readonly Server[] | null;
  /** Null for a link that is left alone. */
  readonly impairment: LinkOptions | null;
  readonly mtu: number;
  readonly ipv6: boolean;
  readonly sysctl: Record<string, number | string | boolean>;
}

const [LEAST_IPV4_MTU, LEAST_IPV6_MTU, LARGEST_MTU] = [576, 1280, 65_521];
const LONGEST_DELAY_MS = 60_000;
const PREFIXES: Partial<Record<string, number>> = { k: 1e3, m: 1e6, g: 1e9 };

/** `label` turns an option's name into the one that the user knows it by. */
export function readOptions(options: GatewayOptions, label = (name: string) => name): Settings {
  checkOptionNames(options, NAMES);
  for (const [name, type] of Object.entries(TYPES)) {
    const value = options[name as keyof typeof TYPES];
    if (value !== undefined && typeof value !== type) throw invalidType(name, `a ${type}`, value);
  }
  const { decide, dial, logFlows, pcap, logLevel } = options;
  if (logLevel !== undefined && !LOG_LEVELS.includes(logLevel))
    refuse(label('logLevel'), `one of ${LOG_LEVELS.join(', ')}`, logLevel);
  const ipv6 = (options.ipv6 ?? true) && options.noIpv6 !== true;
  return {
    ...{ decide, dial, logFlows, pcap, logLevel, ipv6 },
    logger: checkLogger(options.logger),
    policy: readPolicy(options, label),
    hostPorts: new Set(listOf(options.hostPort).map((each) => readHostPort(each, label('hostPort')))),
    publications: listOf(options.publish).map((each) => readPublication(each, label('publish'))),
    dns: options.dns === undefined ? null : readServers(options.dns, label('dns')),
    impairment: readImpairment(options, label),
    mtu: readMtu(options.mtu ?? 1500, ipv6 ? LEAST_IPV6_MTU : LEAST_IPV4_MTU, label('mtu')),
    sysctl: readTunables(options.sysctl ?? {}),
  };
}

function listOf<T>(value: OneOrMore<T> | undefined): readonly T[] {
  return value === undefined ? [] : Array.isArray(value) ? Array.from<T>(value) : [value as T];
}

function refuse(name: string, expected: string, value: unknown): never {
  throw codedError('ERR_INVALID_ARG_VALUE', `${name} must be ${expected}, not ${inspect(value)}`, TypeError);
}

/** The parts of a value, which may have any case, and spaces around it. None if it does not match. */
function partsOf(value: unknown, pattern: RegExp): (string | undefined)[] {
  const text = typeof value === 'string' || typeof value === 'number' ? String(value) : '';
  return pattern.exec(text.trim().toLowerCase())?.slice(1) ?? [];
}

function readPolicy(options: GatewayOptions, label: (name: string) => string): Policy {
  const files = listOf(options.rules).map((path) =>
    typeof path === 'string' ? readRulesFile(path) : refuse(label('rules'), 'a path', path),
  );
  const rulesOf = (list: 'allow' | 'deny'): Policy['deny'] => [
    ...listOf(options[list]).map((text) => parseRule(text, label(list))),
    ...files.flatMap((file) => file[list]),
  ];
  const allow = rulesOf('allow');
  const hasAllowList = options.allow !== undefined || allow.length > 0;
  return { allow: hasAllowList ? allow : null, deny: rulesOf('deny'), offline: options.offline ?? false };
}

const isPort = (digits: string | undefined): boolean => Number(digits) >= 1 && Number(digits) <= 0xffff;

function readHostPort(value: unknown, name: string): string {
  const [protocol = 'tcp', port] = partsOf(value, /^(?:(tcp|udp):)?(\d+)$/);
  return isPort(port) ? `${protocol}:${Number(port)}` : refuse(name, '[udp:]PORT, with a port from 1 to 65535', value);
}

function readPublication(value: unknown, name: string): Publication {
  const [protocol, ipv6, ipv4, port, guestPort] = partsOf(
    value,
    /^(?:(tcp|udp):)?(?:\[(.+)\]:|([\d.]+):)?(\d+):(\d+)$/,
  );
  const address = readAddress(ipv6 ?? ipv4 ?? '127.0.0.1');
  if (address === null || !isPort(port) || !isPort(guestPort)) {
    refuse(name, '[udp:][ADDRESS:]HOSTPORT:GUESTPORT, like 8080:80 or [::1]:8080:80', value);
  }
  return {
    protocol: protocol === 'udp' ? 'udp' : 'tcp',
    host: formatAddress(address),
    port: Number(port),
    guestPort: Number(guestPort),
  };
}

function readServers(value: OneOrMore<string>, name: string): Server[] {
  const texts = listOf(value).flatMap((each) => (typeof each === 'string' ? each.split(',') : ''));
  if (texts.length === 0) refuse(name, 'the addresses of name servers, like 192.0.2.53,2001:db8::53', value);
  return texts.map((text) => parseTypedServer(text, name));
}

function readImpairment(
  { delay = 0, loss = 0, rate }: GatewayOptions,
  label: (name: string) => string,
): LinkOptions | null {
  const [time, unit] = partsOf(delay, /^(\d*\.?\d+) ?(ms|s)?$/);
  const delayMs = Number(time) * (unit === 's' ? 1000 : 1);
  if (!(delayMs <= LONGEST_DELAY_MS)) refuse(label('delay'), `from 0 to ${LONGEST_DELAY_MS} milliseconds`, delay);
  const percent = Number(partsOf(loss, /^(\d*\.?\d+) ?%?$/)[0]);
  if (!(percent <= 100)) refuse(label('loss'), 'from 0 to 100 percent, like 1% or 0.5%', loss);
  const bitsPerSecond = rate === undefined ? undefined : readRate(rate, label('rate'));
  return delayMs === 0 && percent === 0 && rate === undefined ? null : { delayMs, loss: percent / 100, bitsPerSecond };
}

/** A capital B would mean bytes. */
function readRate(value: unknown, name: string): number {
  const [digits, prefix = ''] = partsOf(value, /^(\d*\.?\d+(?:e\d+)?) ?([kmg])?(?:bits?(?:\/s)?|bps|b\/s)?$/);
  const rate = Number(digits) * (PREFIXES[prefix] ?? 1);
  const isValid = rate >= 1 && rate < Infinity && !/B(ps|\/s)/.test(String(value));
  return isValid ? rate : refuse(name, 'bits per second, like 500k, 10M or 1G', value);
}

function readMtu(value: unknown, least: number, name: string): number {
  const mtu = Number(partsOf(value, /^(\d+)$/)[0]);
  return mtu >= least && mtu <= LARGEST_MTU
    ? mtu
    : refuse(name, `a whole number from ${least} to ${LARGEST_MTU}`, value);
}

function readTunables(value: NonNullable<GatewayOptions['sysctl']>): Settings['sysctl'] {
  if (typeof value !== 'object') throw invalidType('sysctl', 'an object', value);
  if (!Array.isArray(value)) return { ...(value as Settings['sysctl']) };
  const pairs = value.map((text: unknown) => {
    const [name, setting = ''] = partsOf(text, /^(\S+?)\s*=(.*)$/);
    return [name ?? refuse('sysctl', 'NAME=VALUE', text), setting] as const;
  });
  return Object.fromEntries(pairs);
}
