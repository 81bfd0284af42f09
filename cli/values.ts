// Values as people type them.
import { LOG_LEVELS } from '../stack/core/log.js';
import { looksLikeName } from '../stack/dns/names.js';
import { isIpv6, isLinkLocal } from '../stack/net/address.js';
import { formatAddress, parseAddress } from '../stack/net/address-text.js';
import { zoneOf } from '../stack/net/ipv6-address.js';
import { checkTyped, usageFailure } from './failure.js';

export function parseInteger(text: string, name: string, min: number, max: number): number {
  const value = /^\s*\d+\s*$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw usageFailure(`${name} must be a whole number from ${min} to ${max}, not '${text}'`);
}

export function parsePort(text: string, name: string): number {
  return parseInteger(text, name, 1, 0xffff);
}

/** Of either family. An IPv6 one may have the brackets that it has in a URL. */
function parseIpAddress(text: string): string {
  return formatAddress(checkTyped(() => parseAddress(text.replace(/^\s*\[(.*:.*)\]\s*$/, '$1'), 'address'), 'the '));
}

/** An address, or a name for the daemon to look up. */
export function parseHost(text: string): string {
  return looksLikeName(text.trim()) ? text.trim() : parseIpAddress(text);
}

/** Values with commas between them, each read by one of the library's parsers. */
export function parseList<T>(text: string, flag: string, parse: (item: string, name: string) => T): T[] {
  return text.split(',').map((item) => checkTyped(() => parse(item, flag)));
}

const LONGEST_WAIT_SECONDS = 3600;

/** Seconds, as milliseconds. */
export function parseSeconds(text: string, name: string): number {
  const seconds = /^\s*\d*\.?\d+\s*$/.test(text) ? Number(text) : NaN;
  if (seconds >= 0.001 && seconds <= LONGEST_WAIT_SECONDS) return seconds * 1000;
  throw usageFailure(`${name} must be from 0.001 to ${LONGEST_WAIT_SECONDS} seconds, not '${text}'`);
}

export interface Assignment {
  name: string;
  /** Absent when the tunable is only named. */
  value?: string;
}

/** `NAME` or `NAME=VALUE`. */
export function parseAssignment(text: string): Assignment {
  const equals = text.indexOf('=');
  if (equals < 0) return { name: text.trim() };
  return { name: text.slice(0, equals).trim(), value: text.slice(equals + 1).trim() };
}

/** The shell makes several words of `name = value`; this makes one of them again. */
export function joinAssignments(words: readonly string[]): string[] {
  const joined: string[] = [];
  for (const word of words) {
    const last = joined.at(-1) ?? '-';
    const continues = /^\s*=/.test(word) || (/=\s*$/.test(last) && !/^-|=/.test(word));
    if (continues && /^(--sysctl=)?\s*\w+\.[\w.]+\s*=?\s*$/.test(last)) joined[joined.length - 1] = last + word;
    else joined.push(word);
  }
  return joined;
}

export interface Forward {
  protocol: 'tcp' | 'udp';
  port: number;
  host: string;
  hostPort: number;
}

/** `[tcp:|udp:]PORT:HOST:PORT`, with an IPv6 host in brackets. */
export function parseForward(text: string): Forward {
  const match = /^(?:(tcp|udp):)?(\d+):(\[[^\]]+\]|[\w.-]+):(\d+)$/i.exec(text.trim().replace(/\s*:\s*/g, ':'));
  if (match === null) {
    const example = /::|\[|(:.*){5}/.test(text) ? '8080:[::1]:3000, with IPv6 in brackets' : '8080:127.0.0.1:3000';
    throw usageFailure(`--forward must be [udp:]PORT:HOST:PORT, like ${example}, not '${text}'`);
  }
  const [, protocol, port = '', host = '', hostPort = ''] = match;
  return {
    protocol: protocol?.toLowerCase() === 'udp' ? 'udp' : 'tcp',
    port: parsePort(port, 'a port of --forward'),
    host: parseTarget(host),
    hostPort: parsePort(hostPort, 'a port of --forward'),
  };
}

function parseTarget(typed: string): string {
  const text = typed.replace(/^\[|\]$/g, '');
  // A name is left to the host's resolver, and so is a number in brackets, such as [127.1].
  if (!/^[\d.]+$/.test(typed) && /^[\w.-]+$/.test(text)) return text;
  const address = checkTyped(() => parseAddress(text, 'the host of --forward'));
  // The host, unlike the stack, has several links.
  if (isIpv6(address) && isLinkLocal(address) && zoneOf(address) === '') {
    throw usageFailure(`the host of --forward must be given with its interface, like [${text}%eth0]`);
  }
  return formatAddress(address);
}

export function readLogLevel(text: string): string {
  const level = text.trim().toLowerCase();
  if (LOG_LEVELS.includes(level)) return level;
  throw usageFailure(`--log-level must be one of ${LOG_LEVELS.join(', ')}, not '${text}'`);
}
