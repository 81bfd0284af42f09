// The summary of what a guest was denied, with the flag that would permit each.
import { isIPv6 } from 'node:net';
import { IPV4, IPV6 } from '../../gateway/plan.js';
import type { FlowRecord } from '../../gateway/records.js';
import { resolvConf } from '../../stack/node/host-files.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { showInvisible } from '../failure.js';

const MOST_KEPT = 1000;
const MOST_SHOWN = 10;
const GATEWAY_ADDRESSES = [IPV4.gateway, IPV6.gateway].map(formatAddress);

export class Denials {
  private readonly kinds = new Map<string, { flow: FlowRecord; count: number }>();

  note(flow: FlowRecord): void {
    if (flow.verdict !== 'denied') return;
    const what = describe(flow);
    const kind = this.kinds.get(what);
    if (kind !== undefined) kind.count++;
    else if (this.kinds.size < MOST_KEPT) this.kinds.set(what, { flow, count: 1 });
  }

  /** Empty if nothing was denied. */
  summary(): string {
    const kinds = [...this.kinds].filter(([what]) => !this.isSearch(what));
    if (kinds.length === 0) return '';
    const lines = kinds.slice(0, MOST_SHOWN).map(([what, { flow, count }]) => {
      return `  ${what}${count > 1 && flow.protocol !== 'dns' ? `, ${count} times` : ''}: ${adviceOn(flow)}`;
    });
    const rest = `${kinds.length - MOST_SHOWN}${this.kinds.size === MOST_KEPT ? ' or' : ''} more`;
    if (kinds.length > MOST_SHOWN) lines.push(`  and ${rest}; --log-flows lists them all`);
    return ['tapstack: denied:', ...lines].map((line) => `${showInvisible(line)}\n`).join('');
  }

  /** After a name is denied, the guest's resolver tries it with each of its search domains. */
  private isSearch(what: string): boolean {
    return resolvConf.value.search.some(
      (domain) => what.endsWith(`.${domain}`) && this.kinds.has(what.slice(0, -domain.length - 1)),
    );
  }
}

function withPort(target: string, port: number | null): string {
  return port === null ? target : `${isIPv6(target) ? `[${target}]` : target}:${port}`;
}

function describe({ protocol, address, port, name }: FlowRecord): string {
  if (protocol === 'dns') return `lookup of ${name ?? ''}`;
  return `${protocol} to ${withPort(address, port)}${name === null ? '' : ` (${name})`}`;
}

function adviceOn({ protocol, address, port, name, reason }: FlowRecord): string {
  const prefix = protocol === 'udp' ? 'udp:' : '';
  if (reason.startsWith('deny ')) return `by the rule "${reason}"`;
  if (port === 0) return 'no rule can name it';
  if (GATEWAY_ADDRESSES.includes(address) && port !== null) return `--host-port ${prefix}${port} would permit it`;
  if (reason === 'closed address') return 'no rule opens this address';
  const target = protocol === 'dns' || reason === 'not allowed' || reason === 'offline' ? (name ?? address) : address;
  if (/\\|^\.$/.test(target)) return 'no rule can name it';
  const rule = protocol === 'dns' ? target : prefix + withPort(target, port);
  const flag = `--allow ${rule.includes('[') ? `'${rule}'` : rule}`;
  if (reason === 'offline') return `${flag} in place of --offline would permit it`;
  return `${reason === 'not allowed' ? '' : `${reason}; `}${flag} would permit it`;
}
