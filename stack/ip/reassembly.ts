import {
  CSUM_DATA_VALID,
  CSUM_PSEUDO_HDR,
  foldSum,
  m_adj,
  m_catpkt,
  m_freem,
  type Mbuf,
  type PacketHeader,
} from '../../mbuf/internal.js';
import { memoryIsExhausted, storageOf } from '../core/memory.js';
import { integerTunable, type Tunable } from '../core/sysctl.js';
import { Timer } from '../core/timers.js';
import type { IP_COUNTERS } from './counters.js';
import { ECN_CONGESTION, ECN_MASK } from './protocols.js';
import type { IpHeader, IpVersion } from './version.js';

const MAX_PACKETS = integerTunable('net.inet.ip.maxfragpackets', {
  default: 128,
  min: 0,
  max: 4096,
  description: 'Most packets of each family in reassembly at once; the oldest gives way',
});

const MAX_FRAGMENTS = integerTunable('net.inet.ip.maxfragsperpacket', {
  default: 128,
  min: 2,
  max: 8192,
  description: 'Most fragments of one packet',
});

const MAX_STORAGE = integerTunable('net.inet.ip.maxfragbytes', {
  default: 4 * 1024 * 1024,
  min: 256 * 1024,
  max: 2 ** 30,
  description: 'Most memory held by the fragments of each family; the oldest packet gives way',
});

/** A fragment with its IP header still on, and the part of the payload that it holds. */
interface Fragment {
  readonly m: Mbuf;
  readonly headerLength: number;
  readonly start: number;
  readonly end: number;
}

class PartialPacket {
  /** In order, and never overlapping. */
  readonly fragments: Fragment[] = [];
  bytes = 0;
  storage = 0;
  /** Known once the last fragment is here. */
  length = Infinity;
  congested = false;
  ecnIncapable = false;
  readonly timer: Timer<PartialPacket>;

  constructor(
    { core }: IpVersion,
    readonly key: string,
    timeout: Tunable<number>,
    onTimeout: (packet: PartialPacket) => void,
  ) {
    this.timer = new Timer<PartialPacket>(core.scheduler.timers, this, onTimeout);
    this.timer.start(core.sysctl.read(timeout) * 1000);
  }
}

/** Puts the fragments of one version of IP back together (RFC 791 §3.2, RFC 8200 §4.5). */
export class Reassembler {
  /** Oldest first. */
  private readonly packets = new Map<string, PartialPacket>();
  private storage = 0;

  constructor(
    private readonly version: IpVersion,
    private readonly timeout: Tunable<number>,
  ) {}

  /** Takes a fragment, and returns the whole packet if that was the last one missing. */
  add(m: Mbuf, header: IpHeader): Mbuf | null {
    const { version } = this;
    const start = header.fragmentOffset;
    const end = start + header.payloadLength;
    const isLast = !header.moreFragments;
    version.counters.fragmentsReceived++;
    if (end === start || end > version.largestPayload || (!isLast && end % 8 !== 0)) {
      return version.drop(m, 'dropBadFragment');
    }

    const packet = this.packetFor(header);
    const { fragments } = packet;
    const index = fragments.findLastIndex((other) => other.start < end) + 1;
    const before = fragments[index - 1];
    if (before?.start === start && before.end === end) return version.drop(m, 'dropDuplicateFragment');

    const endsWrongly = isLast ? index < fragments.length || packet.length !== Infinity : end > packet.length;
    fragments.splice(index, 0, { m, headerLength: header.headerLength, start, end });
    // Overlaps serve only to show a firewall one packet and us another (RFC 1858, RFC 5722), so the whole packet goes.
    if (before !== undefined && before.end > start) return this.discard(packet, 'dropOverlappingFragments');
    if (endsWrongly) return this.discard(packet, 'dropBadFragment');
    if (fragments.length > version.core.sysctl.read(MAX_FRAGMENTS)) return this.discard(packet, 'dropFragmentLimit');

    packet.congested ||= (header.tos & ECN_MASK) === ECN_CONGESTION;
    packet.ecnIncapable ||= (header.tos & ECN_MASK) === 0;
    // RFC 3168 §5.3: the mark may neither be lost nor be put on a packet that cannot carry it.
    if (packet.congested && packet.ecnIncapable) return this.discard(packet, 'dropBadFragment');

    if (isLast) packet.length = end;
    packet.bytes += end - start;
    if (packet.bytes === packet.length) return this.join(packet);
    this.charge(packet, storageOf(m));
    return null;
  }

  clear(): void {
    for (const packet of this.packets.values()) this.discard(packet, 'dropFragmentTimeout');
  }

  private packetFor({ source, destination, fragmentKey }: IpHeader): PartialPacket {
    const key = `${source} ${destination} ${fragmentKey}`;
    const packet = this.packets.get(key) ?? new PartialPacket(this.version, key, this.timeout, this.onTimeout);
    this.packets.set(key, packet);
    return packet;
  }

  private charge(packet: PartialPacket, storage: number): void {
    const { sysctl } = this.version.core;
    packet.storage += storage;
    this.storage += storage;
    for (const oldest of this.packets.values()) {
      const overLimit = this.packets.size > sysctl.read(MAX_PACKETS) || this.storage > sysctl.read(MAX_STORAGE);
      if (!overLimit && !memoryIsExhausted()) return;
      this.discard(oldest, 'dropFragmentLimit');
    }
  }

  /** The result has the offload results of all. */
  private join(packet: PartialPacket): Mbuf | null {
    const { version } = this;
    const [first, ...rest] = packet.fragments;
    this.remove(packet);
    if (first === undefined) return null;
    for (const { m, headerLength } of rest) {
      mergeChecksums(first.m.m_pkthdr, m.m_pkthdr);
      m_adj(m, headerLength);
      m_catpkt(first.m, m);
    }
    // RFC 3168 §5.3: a mark on any fragment is a mark on the packet.
    const whole = version.finishReassembly(first.m, first.headerLength, packet.congested);
    if (whole === null) return version.drop(null, 'dropNoMemory');
    version.counters.reassembled++;
    return whole;
  }

  /** RFC 1122 §3.3.2: the sender is told, if the first fragment is here to quote. */
  private readonly onTimeout = (packet: PartialPacket): void => {
    const first = packet.fragments[0]?.start === 0 ? packet.fragments.shift() : undefined;
    this.discard(packet, 'dropFragmentTimeout');
    if (first === undefined) return;
    this.version.counters.dropFragmentTimeout++;
    this.version.icmp.reject(first.m, 'reassemblyTimeout');
  };

  private discard(packet: PartialPacket, reason: keyof typeof IP_COUNTERS): null {
    this.remove(packet);
    this.version.counters[reason] += packet.fragments.length;
    for (const { m } of packet.fragments) m_freem(m);
    return null;
  }

  private remove(packet: PartialPacket): void {
    packet.timer.dispose();
    this.packets.delete(packet.key);
    this.storage -= packet.storage;
  }
}

/** The 2004 mbuf(9): flags are ANDed and sums added. Sums with and without a pseudo-header add up to neither kind. */
function mergeChecksums(whole: PacketHeader, part: PacketHeader): void {
  if ((whole.csum_flags ^ part.csum_flags) & CSUM_PSEUDO_HDR) whole.csum_flags &= ~CSUM_DATA_VALID;
  whole.csum_flags &= part.csum_flags;
  if (whole.csum_flags & CSUM_DATA_VALID) whole.csum_data = foldSum(whole.csum_data + part.csum_data);
}
