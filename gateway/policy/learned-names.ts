// The addresses that the gateway's DNS has given one guest, and for which names.
import type { Address } from '../../stack/net/address.js';

/** Programs keep an address for longer than they were told to. */
const GRACE_MS = 3_600_000;
const LONGEST_TTL_MS = 86_400_000;
export const MOST_ANSWERS = 32_768;
const MOST_NAMES_OF_AN_ADDRESS = 256;

export interface Answer {
  readonly address: Address;
  readonly name: string;
  /** The names that its CNAMEs led to. */
  readonly aliases: readonly string[];
  readonly expiresAt: number;
}

/** At either limit, the answer that was given longest ago is forgotten. */
export class LearnedNames {
  private readonly all = new Set<Answer>();
  /** Newest first. */
  private readonly byAddress = new Map<Address, Answer[]>();

  constructor(private readonly clock: { readonly now: number }) {}

  learn(address: Address, name: string, aliases: readonly string[], ttlSeconds: number): void {
    const known = this.byAddress.get(address) ?? [];
    const replaced = known.find((each) => each.name === name) ?? known[MOST_NAMES_OF_AN_ADDRESS - 1];
    const outgoing = replaced ?? (this.all.size >= MOST_ANSWERS ? this.all.values().next().value : undefined);
    if (outgoing !== undefined) this.forget(outgoing);
    const answer = {
      address,
      name,
      aliases,
      expiresAt: this.clock.now + Math.min(1000 * ttlSeconds, LONGEST_TTL_MS) + GRACE_MS,
    };
    this.all.add(answer);
    this.byAddress.set(address, [answer, ...(this.byAddress.get(address) ?? [])]);
  }

  /** Newest first. */
  answersFor(address: Address): Answer[] {
    const { now } = this.clock;
    return this.byAddress.get(address)?.filter(({ expiresAt }) => expiresAt > now) ?? [];
  }

  clear(): void {
    this.all.clear();
    this.byAddress.clear();
  }

  private forget(answer: Answer): void {
    this.all.delete(answer);
    const rest = this.byAddress.get(answer.address)?.filter((each) => each !== answer) ?? [];
    if (rest.length > 0) this.byAddress.set(answer.address, rest);
    else this.byAddress.delete(answer.address);
  }
}
