import { isIPv6 } from 'node:net';

export const URL_FORM = 'iscsi://HOST[:PORT]/TARGET/LUN';
const DEFAULT_PORT = 3260;
const LARGEST_LUN = 0x3fff;
/** RFC 7143 §4.2.7.1 */
const LONGEST_NAME = 223;

export interface DiskAddress {
  host: string;
  port: number;
  target: string;
  lun: number;
}

export function parseUrl(text: string): DiskAddress {
  const path = /^iscsi:\/\/(.*)$/i.exec(text.trim())?.[1];
  if (path === undefined) throw invalid('it must start with iscsi://');
  const [authority = '', ...parts] = path.split('/');
  if (authority.includes('@')) throw invalid('this initiator has no authentication, so leave out the user');
  if (isIPv6(authority)) throw invalid('an IPv6 address goes in brackets');

  const [, host, port = String(DEFAULT_PORT)] = /^(\[.*\]|[^:\s]+)(?::(.*))?$/.exec(authority) ?? [];
  const [target, lun, ...surplus] = parts.filter(Boolean);
  if (host === undefined) throw invalid('it needs a host');
  if (target === undefined || lun === undefined) throw invalid("it needs both the target's name and a LUN");
  if (surplus.length > 0) throw invalid('nothing may follow the LUN');
  return {
    host: host.startsWith('[') ? parseIpv6(host) : host,
    port: parseNumber('the port', port, 1, 65_535),
    target: parseName(target),
    lun: parseNumber('the LUN', lun, 0, LARGEST_LUN),
  };
}

/** RFC 6874 §2: the % before a zone is itself escaped. */
function parseIpv6(text: string): string {
  const address = text.slice(1, -1).replace('%25', '%');
  if (text.endsWith(']') && isIPv6(address)) return address;
  throw invalid('only an IPv6 address goes in brackets');
}

function parseNumber(what: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw invalid(`${what} must be a number from ${least} to ${most}, not "${text}"`);
}

function parseName(text: string): string {
  let name;
  try {
    name = decodeURIComponent(text);
  } catch {
    throw invalid("the target's name has a broken % escape");
  }
  if (/[\s\p{Cc}]/u.test(name)) throw invalid("the target's name has a space or a control character");
  if (Buffer.byteLength(name) > LONGEST_NAME) throw invalid(`the target's name is over ${LONGEST_NAME} bytes`);
  return name;
}

/** The URL is not repeated, as it may hold a password. */
function invalid(reason: string): Error {
  return new Error(`bad URL: ${reason}. The form is ${URL_FORM}`);
}
