import { type Frame, IP_START } from './frame.js';
import type { LinkOptions } from './link-options.js';
import type { Random } from './random.js';

/** Frames, in one direction of a link. */
export interface LinkStatistics {
  offered: number;
  lost: number;
  /** Dropped at a full queue. */
  overflowed: number;
  tooBig: number;
  marked: number;
  corrupted: number;
  duplicated: number;
  reordered: number;
}

/** What the two directions of a link share. */
export interface LinkSettings {
  readonly options: LinkOptions;
  readonly mtu: number;
  /** The longest round trip of a path that includes it. */
  readonly roundTripMs: number;
}

const DEFAULT_BITS_PER_SECOND = 10e9;
const DEFAULT_QUEUE_BYTES = 64 * 1024 * 1024;
/** Holds the largest TSO burst or fragmented datagram. */
const SMALLEST_QUEUE_BYTES = 96 * 1024;
const MARKING_THRESHOLD = 1 / 4;

/** One direction of a link: a queue, a wire that takes time, and then whatever else can befall a frame. */
export class Link {
  readonly statistics: LinkStatistics = {
    offered: 0,
    lost: 0,
    overflowed: 0,
    tooBig: 0,
    marked: 0,
    corrupted: 0,
    duplicated: 0,
    reordered: 0,
  };
  private busyUntil = 0;
  private lastArrival = 0;
  private inLossBurst = false;

  constructor(
    private readonly clock: { readonly now: number; at(time: number, event: () => void): void },
    private readonly random: Random,
    private readonly settings: LinkSettings,
    private readonly deliver: (frame: Frame) => void,
  ) {}

  send(frame: Frame): void {
    const { statistics } = this;
    const { options, mtu } = this.settings;
    statistics.offered++;
    if (frame.bytes.length - IP_START > Math.min(mtu, options.pathMtu ?? mtu)) {
      statistics.tooBig++;
      return;
    }
    const queued = this.enqueue(frame);
    if (queued === null) statistics.overflowed++;
    else if (this.loses()) statistics.lost++;
    else this.propagate(this.random.chance(options.corrupt ?? 0) ? this.corrupt(queued) : queued);
  }

  /** The queue is not stored: how long the wire stays busy says how full it is. */
  private enqueue(frame: Frame): Frame | null {
    const { options } = this.settings;
    const bytesPerMs = (options.bitsPerSecond ?? DEFAULT_BITS_PER_SECOND) / 8000;
    const start = Math.max(this.clock.now, this.busyUntil);
    const backlog = (start - this.clock.now) * bytesPerMs;
    const limit = this.queueLimit(bytesPerMs);
    if (backlog > 0 && backlog + frame.bytes.length > limit) return null;
    this.busyUntil = start + frame.bytes.length / bytesPerMs;
    const queued = options.ecn && backlog > limit * MARKING_THRESHOLD ? frame.withCongestionMark() : frame;
    if (queued !== frame) this.statistics.marked++;
    return queued;
  }

  private queueLimit(bytesPerMs: number): number {
    const { queueBytes, bitsPerSecond } = this.settings.options;
    if (queueBytes !== undefined) return queueBytes;
    if (bitsPerSecond === undefined) return DEFAULT_QUEUE_BYTES;
    return Math.max(SMALLEST_QUEUE_BYTES, bytesPerMs * this.settings.roundTripMs);
  }

  /** Bursts follow Gilbert's model: two states, with the rates that give `loss` overall. */
  private loses(): boolean {
    const { loss = 0, lossBurst } = this.settings.options;
    if (lossBurst === undefined || loss === 0 || loss === 1) return this.random.chance(loss);
    // Bursts must be longer than asked if they are to make up so much loss.
    const leave = Math.min(1 / lossBurst, (1 - loss) / loss);
    this.inLossBurst = this.random.chance(this.inLossBurst ? 1 - leave : (leave * loss) / (1 - loss));
    return this.inLossBurst;
  }

  /** Where no checksum covers it, in ARP or before IPv6's addresses, damage is left to Ethernet's, which makes it a loss. */
  private corrupt(frame: Frame): Frame | null {
    if (frame.damaged) return frame;
    this.statistics.corrupted++;
    const header = frame.ipHeader();
    if (header === null) return null;
    const bit = this.random.below(header.totalLength * 8);
    return header.version === 6 && bit < 64 ? null : frame.withBitFlipped(IP_START * 8 + bit);
  }

  private propagate(frame: Frame | null): void {
    if (frame === null) return;
    const { random, statistics } = this;
    const {
      delayMs = 0,
      jitterMs = 0,
      reorder = 0,
      reorderMs = Math.max(1, delayMs / 2),
      duplicate = 0,
    } = this.settings.options;
    const jitter = jitterMs > 0 ? random.fraction() * jitterMs : 0;
    let arrival = (this.lastArrival = Math.max(this.lastArrival, this.busyUntil + delayMs + jitter));
    if (random.chance(reorder)) {
      statistics.reordered++;
      arrival += reorderMs;
    }
    const arrive = (): void => this.deliver(frame);
    this.clock.at(arrival, arrive);
    if (random.chance(duplicate)) {
      statistics.duplicated++;
      this.clock.at(arrival, arrive);
    }
  }
}
