// Starting connections just short of where 32-bit numbers wrap, and seeing on the wire that they cross it.
import { Frame, IP_START } from '../../drivers/sim/frame.js';
import { mix } from '../../stack/core/hash.js';
import { IPPROTO_TCP } from '../../stack/ip/protocols.js';
import { pcapFileHeader, RECORD_HEADER_BYTES } from '../../stack/net/pcap.js';
import { Secrets, TICKS_PER_MS } from '../../stack/tcp/opening/secrets.js';
import { readOptions } from '../../stack/tcp/wire/options.js';
import { headerLengthAt, RST, Segment, SYN, TCP_HEADER_BYTES } from '../../stack/tcp/wire/segment.js';
import { Dice } from './dice.js';

export type Wrap = `${'sequence' | 'timestamp'} 2^${31 | 32}`;

const RECORD_LENGTH_OFFSET = 8;

/**
 * A tunable for this would be a way to make sequence numbers guessable, so the method that chooses them is replaced
 * until the returned function is called.
 */
export function startNearWraps(seed: number): () => void {
  const original = Object.getOwnPropertyDescriptors(Secrets.prototype).initialNumbers;
  // SYN cookies need the same timestamp offset each time they ask.
  const firstAsked = new Map<number, number>();
  Secrets.prototype.initialNumbers = ({ localPort, remotePort }, now) => {
    const flow = (localPort << 16) | remotePort;
    const since = firstAsked.get(flow) ?? Math.floor(now);
    firstAsked.set(flow, since);
    const dice = new Dice(mix(seed, flow));
    const below = (most: number): number => dice.pick(2 ** 31, 2 ** 32) - dice.scale(1, most);
    // The clock must still move the number on: else a late copy of a SYN and of its data would open a connection again.
    const ticks = (Math.floor(now) - since) * TICKS_PER_MS;
    return { iss: (below(100_000) + ticks) | 0, tsOffset: (below(3000) - since) | 0 };
  };
  return () => Object.defineProperty(Secrets.prototype, 'initialNumbers', original);
}

/** The wraps that lie between some SYN and a later segment of its sender. */
export function wrapsCrossed(pcap: Buffer): Set<Wrap> {
  const crossed = new Set<Wrap>();
  const syns = new Map<number, Segment>();
  const compare = (kind: 'sequence' | 'timestamp', first: number, later: number): void => {
    if (((later - first) | 0) > 0 && first < 0 !== later < 0) crossed.add(`${kind} 2^${first < 0 ? 32 : 31}`);
  };
  for (const segment of segmentsIn(pcap)) {
    const flow = (segment.localPort << 16) | segment.remotePort;
    if (segment.has(SYN)) syns.set(flow, segment);
    const syn = syns.get(flow);
    if (syn === undefined || segment.has(RST)) continue;
    compare('sequence', syn.seq, segment.seq);
    if (segment.hasTimestamps) compare('timestamp', syn.tsVal, segment.tsVal);
  }
  return crossed;
}

function* segmentsIn(pcap: Buffer): Generator<Segment> {
  const view = new DataView(pcap.buffer, pcap.byteOffset, pcap.length);
  for (let at = pcapFileHeader().length; at < pcap.length;) {
    const frame = at + RECORD_HEADER_BYTES;
    at = frame + view.getUint32(at + RECORD_LENGTH_OFFSET, true);
    const ip = new Frame(pcap.subarray(frame, at)).ipHeader();
    if (ip?.protocol !== IPPROTO_TCP || ip.isFragment) continue;
    const start = frame + IP_START + ip.headerLength;
    const segment = new Segment();
    segment.read(view, start);
    readOptions(segment, view, start + TCP_HEADER_BYTES, start + headerLengthAt(view, start));
    yield segment;
  }
}
