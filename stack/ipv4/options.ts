// IP options (RFC 791 §3.1) are checked, and then passed over.
import type { Mbuf } from '../../mbuf/internal.js';
import { IP_HEADER_BYTES } from '../ip/protocols.js';

const OPTION_END = 0;
const OPTION_NOP = 1;
const OPTION_LOOSE_SOURCE_ROUTE = 131;
const OPTION_STRICT_SOURCE_ROUTE = 137;
const COPIED_TO_FRAGMENTS = 0x80;

export const NO_OPTIONS: Uint8Array = new Uint8Array(0);
/** RFC 2113. */
export const ROUTER_ALERT = Uint8Array.of(148, 4, 0, 0);

/** A number is the offset in the header of a malformed option. */
export function inspectOptions(m: Mbuf, headerLength: number): 'harmless' | 'sourceRoute' | number {
  const { view } = m.m_region;
  for (let at = IP_HEADER_BYTES; at < headerLength;) {
    const kind = view.getUint8(m.m_data + at);
    if (kind === OPTION_END) break;
    if (kind === OPTION_LOOSE_SOURCE_ROUTE || kind === OPTION_STRICT_SOURCE_ROUTE) return 'sourceRoute';
    if (kind === OPTION_NOP) {
      at++;
    } else {
      const length = at + 1 < headerLength ? view.getUint8(m.m_data + at + 1) : 0;
      if (length < 2 || at + length > headerLength) return at;
      at += length;
    }
  }
  return 'harmless';
}

/** Of options that have been inspected, those that only a first fragment has are blanked out. */
export function forLaterFragments(options: Uint8Array): Uint8Array {
  const kept = options.slice();
  for (let at = 0, kind = kept[0]; kind !== undefined && kind !== OPTION_END; kind = kept[at]) {
    const length = kind === OPTION_NOP ? 1 : (kept[at + 1] ?? 1);
    if (!(kind & COPIED_TO_FRAGMENTS)) kept.fill(OPTION_NOP, at, at + length);
    at += length;
  }
  return kept;
}
