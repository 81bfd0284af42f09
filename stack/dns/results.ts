// Records in the shapes that `node:dns` gives them.
import { formatAddress, readAddress } from '../net/address-text.js';
import type { DnsRecord } from './message.js';

/** In the order that `resolveAny` lists them. */
export const TYPES = ['A', 'CNAME', 'AAAA', 'MX', 'NS', 'TXT', 'SRV', 'PTR', 'NAPTR', 'SOA', 'TLSA', 'CAA'] as const;
export type ResultType = (typeof TYPES)[number] | 'ANY';

export function resultOf(type: ResultType, records: readonly DnsRecord[], withTtl: boolean): unknown {
  if (type === 'ANY') return inOrder(records).map(anyValueOf);
  const values = records.map((record) => (withTtl ? { address: valueOf(record), ttl: record.ttl } : valueOf(record)));
  return type === 'SOA' ? values[0] : values;
}

/** Node gives the first alias in place of any A record. */
function inOrder(records: readonly DnsRecord[]): DnsRecord[] {
  const alias = records.find((record) => record.type === 'CNAME');
  const kept = records.filter((record) => !alias || record === alias || !['A', 'CNAME'].includes(record.type));
  return TYPES.flatMap((type) => kept.filter((record) => record.type === type));
}

function anyValueOf(record: DnsRecord): object {
  const { type, ttl } = record;
  const value = valueOf(record);
  if (type === 'A' || type === 'AAAA') return { address: value, ttl, type };
  if (type === 'TXT') return { entries: value, type };
  return typeof value === 'string' ? { value, type } : { ...value, type };
}

function valueOf({ type, data }: DnsRecord): string | object {
  switch (type) {
    case 'A':
    case 'AAAA':
      return formatAddress(readAddress(data) ?? 0);
    case 'MX':
      return { exchange: show(data.exchange), priority: data.preference };
    case 'TXT':
      return (data as Buffer[]).map((chunk) => chunk.toString('latin1'));
    case 'SRV':
      return { name: show(data.target), port: data.port, priority: data.priority, weight: data.weight };
    case 'NAPTR': {
      const { flags, services: service, regexp, replacement, order, preference } = data;
      return { flags, service, regexp, replacement: show(replacement), order, preference };
    }
    case 'SOA': {
      const { mname, rname, serial, refresh, retry, expire, minimum: minttl } = data;
      return { nsname: show(mname), hostmaster: show(rname), serial, refresh, retry, expire, minttl };
    }
    case 'TLSA': {
      const { usage: certUsage, selector, matchingType: match, certificate } = data;
      return { certUsage, selector, match, data: Uint8Array.from(certificate).buffer };
    }
    case 'CAA':
      return { critical: data.flags, [data.tag]: data.value };
    default:
      return show(data as string);
  }
}

/** A name may hold any byte. It is written as in a zone file (RFC 1035 §5.1), and so is safe to print. */
function show(name: string): string {
  const escape = (odd: string): string => [...Buffer.from(odd)].map((byte) => `\\${`00${byte}`.slice(-3)}`).join('');
  return name === '.' ? '' : name.replace(/["$();@]/g, '\\$&').replace(/[^ -~]+/g, escape);
}
