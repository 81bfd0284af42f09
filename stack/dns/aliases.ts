import { isHostName } from '../net/domain-name.js';
import type { DnsRecord } from './message.js';

const MOST_ALIASES = 16;

/** The way from a name along its CNAME records (RFC 1034 §3.6.2), which may take several replies. */
export class AliasChain {
  private length = 0;
  private ttl = Infinity;

  constructor(public end: string) {}

  get isEmpty(): boolean {
    return this.length === 0;
  }

  /** It is a loop, or leads to a name that cannot be asked for. */
  get isBroken(): boolean {
    return this.length > MOST_ALIASES || !isHostName(this.end);
  }

  /** The records of a type at its end, which last no longer than any link. Those about other names count for nothing. */
  follow(records: readonly DnsRecord[], type: string): DnsRecord[] {
    for (; this.length <= MOST_ALIASES; this.length++) {
      const here = records.filter(({ name }) => name === (this.end || '.'));
      const found = here.filter((record) => record.type === type);
      const alias = here.find((record) => record.type === 'CNAME');
      if (found.length > 0 || alias?.type !== 'CNAME') {
        return found.map((record) => ({ ...record, ttl: Math.min(record.ttl, this.ttl) }));
      }
      this.end = alias.data.toLowerCase();
      this.ttl = Math.min(this.ttl, alias.ttl);
    }
    return [];
  }
}
