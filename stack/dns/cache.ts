import { NOERROR, type Reply } from './message.js';

const MOST_REPLIES = 512;
const LARGEST_REPLY_BYTES = 4096;
const LONGEST_SECONDS = 86_400;

/** Replies, each for as long as its shortest TTL. When it is full, the one that was used longest ago goes. */
export class Cache {
  private readonly entries = new Map<string, { reply: Reply; storedAt: number; seconds: number }>();

  constructor(private readonly clock: { readonly now: number }) {}

  /** Its TTLs are what is left of them. */
  find(key: string): Reply | null {
    const entry = this.entries.get(key);
    if (entry === undefined) return null;
    const { reply, storedAt, seconds } = entry;
    const age = Math.floor((this.clock.now - storedAt) / 1000);
    this.entries.delete(key);
    if (age >= seconds) return null;
    this.entries.set(key, entry);
    return { ...reply, answers: reply.answers.map((record) => ({ ...record, ttl: record.ttl - age })) };
  }

  clear(): void {
    this.entries.clear();
  }

  store(key: string, reply: Reply): void {
    const seconds = reply.size > LARGEST_REPLY_BYTES ? 0 : lifetimeOf(reply);
    if (seconds === 0) return;
    this.entries.set(key, { reply, storedAt: this.clock.now, seconds });
    const [oldest = key] = this.entries.keys();
    if (this.entries.size > MOST_REPLIES) this.entries.delete(oldest);
  }
}

/** RFC 2308 §5: that there is nothing is remembered for as long as the zone's SOA record says, and not without one. */
function lifetimeOf({ code, answers, authorities }: Reply): number {
  const negative = authorities.flatMap((each) => (each.type === 'SOA' ? [each.ttl, each.data.minimum ?? 0] : []));
  if ((code !== NOERROR || answers.length === 0) && negative.length === 0) return 0;
  return Math.min(LONGEST_SECONDS, ...negative, ...answers.map(({ ttl }) => ttl));
}
