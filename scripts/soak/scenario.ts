// What one seed stands for, as plain data.
import type { HostOptions, LinkOptions } from '../../drivers/sim/index.js';
import {
  CSUM_DATA_VALID,
  CSUM_IP,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP_CHECKED,
  CSUM_IP_FRAGS,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  type MbufSettings,
} from '../../mbuf/index.js';
import { Dice } from './dice.js';

export interface HostPlan {
  /** For the whole run. */
  options: HostOptions;
  /** Until the calm. */
  faults: LinkOptions;
}

/** What the application does at one end of a connection. */
export interface EndPlan {
  seed: number;
  bytes: number;
  largestWrite: number;
  /** The share of writes that are mbuf chains. */
  chainShare: number;
  /** How often reading and writing each stop, on average. */
  pauses: number;
  longestPauseMs: number;
  noDelay: boolean;
  /** Writes only once the peer has half-closed. */
  repliesLate: boolean;
  abort: { how: 'destroy' | 'resetAndDestroy'; afterMs: number } | null;
}

export interface ConnectionPlan {
  startMs: number;
  /** Which of the two hosts connects. */
  from: 0 | 1;
  client: EndPlan;
  server: EndPlan;
}

export interface Scenario {
  seed: number;
  family: 4 | 6;
  hosts: [HostPlan, HostPlan];
  connections: ConnectionPlan[];
  /** One after the other: a wait, and then a partition. */
  partitions: { afterMs: number; lastsMs: number }[];
  /** From then on nothing fails at random, so bad luck cannot explain a time-out. */
  calmAtMs: number;
  mbufs: Partial<MbufSettings>;
}

/** Longer than TCP's patience. */
export const OUTAGE_MS = 1_000_000;

const OFFLOADS =
  CSUM_IP |
  CSUM_TCP |
  CSUM_UDP |
  CSUM_IP_FRAGS |
  CSUM_TSO |
  CSUM_IP6_TCP |
  CSUM_IP6_TSO |
  CSUM_IP_CHECKED |
  CSUM_DATA_VALID |
  CSUM_PSEUDO_HDR;
/** Bounds the work of one seed. */
const MOST_SEGMENTS = 400;
const MOST_WRITES = 100;

export function drawScenario(seed: number): Scenario {
  const dice = new Dice(seed);
  const badness = dice.pick(0, 0.25, 0.5, 0.8);
  const family = dice.pick<4 | 6>(4, 6);
  const hosts: Scenario['hosts'] = [drawHost(dice, badness, family), drawHost(dice, badness, family)];
  const mtu = Math.min(...hosts.map(({ options }) => options.mtu ?? 1500), 2000);
  return {
    seed,
    family,
    hosts,
    connections: Array.from({ length: dice.scale(1, 5) }, () => drawConnection(dice, (mtu - 52) * MOST_SEGMENTS)),
    partitions: Array.from({ length: dice.chance(badness / 2) ? dice.scale(1, 3) : 0 }, () => ({
      afterMs: dice.scale(1, 3000),
      lastsMs: dice.chance(0.1) ? OUTAGE_MS : dice.scale(5, 20_000),
    })),
    calmAtMs: dice.scale(2000, 60_000),
    mbufs: {
      ...dice.some(badness, { allocationFailureRate: dice.scale(1, 100) / 1000, defragRandomFailures: true }),
      ...dice.some(dice.pick(0, 0, 0.7), {
        nmbufs: dice.scale(64, 1024),
        nmbclusters: dice.scale(16, 256),
        nmbjumbop: 16,
        nmbjumbo9: 16,
        nmbjumbo16: 16,
        nmbjumbo64: 16,
      }),
    },
  };
}

function drawHost(dice: Dice, badness: number, family: 4 | 6): HostPlan {
  const [leastMtu, leastPathMtu] = family === 4 ? [128, 576] : [1280, 1280];
  return {
    options: {
      offload: dice.pick<boolean | number>(false, true, dice.int32() & OFFLOADS),
      sysctl: drawTunables(dice),
      ...dice.some(0.7, { delayMs: dice.scale(1, 100) }),
      ...dice.some(0.4, { bitsPerSecond: dice.scale(1e6, 1e9), jitterMs: dice.scale(1, 20), ecn: true }),
      ...dice.some(0.3, { mtu: dice.pick(dice.scale(leastMtu, 1500), leastPathMtu, 1280, 9000) }),
      ...dice.some(badness / 2, { queueBytes: dice.scale(3000, 60_000) }),
      ...dice.some(badness / 4, { pathMtu: dice.scale(leastPathMtu, 1499) }),
    },
    faults: dice.some(badness, {
      loss: dice.scale(2, 200) / 1000,
      lossBurst: dice.scale(1, 8),
      duplicate: dice.scale(2, 200) / 1000,
      reorder: dice.scale(2, 300) / 1000,
      reorderMs: dice.scale(1, 1500),
      corrupt: dice.scale(2, 100) / 1000,
    }),
  };
}

function drawTunables(dice: Dice): HostOptions['sysctl'] {
  return {
    'net.inet.tcp.ecn.enable': dice.pick(0, 1, 1, 2),
    'net.inet.tcp.cc.algorithm': dice.pick('cubic', 'cubic', 'bbr', 'bbr', 'newreno'),
    ...dice.some(0.2, {
      'net.inet.tcp.sack.enable': 0,
      'net.inet.tcp.rfc1323': 0,
      'net.inet.tcp.delayed_ack': 0,
      'net.inet.tcp.initcwnd_segments': dice.scale(1, 40),
      'net.inet.tcp.sendspace': dice.scale(1024, 65_536),
      'net.inet.tcp.recvspace': dice.scale(1024, 65_536),
      'net.inet.tcp.autobuf_limit': 0,
    }),
    ...dice.some(0.07, {
      'net.inet.tcp.reass.maxbytes': dice.scale(1, 30_000),
      'net.inet.tcp.syncache.cachelimit': 0,
      'net.inet.tcp.maxtcptw': 0,
      'net.inet.ip.mbuf_frag_size': dice.scale(200, 2048),
      'net.link.ifqmaxlen': dice.scale(2, 32),
    }),
  };
}

function drawConnection(dice: Dice, mostBytes: number): ConnectionPlan {
  return {
    startMs: dice.pick(0, dice.scale(1, 2000)),
    from: dice.pick(0, 1),
    client: drawEnd(dice, mostBytes),
    server: { ...drawEnd(dice, mostBytes), repliesLate: dice.chance(0.25) },
  };
}

function drawEnd(dice: Dice, mostBytes: number): EndPlan {
  const bytes = dice.pick(dice.scale(1, 3000) - 1, dice.scale(3000, mostBytes), dice.scale(3000, mostBytes));
  return {
    seed: dice.int32(),
    bytes,
    largestWrite: dice.scale(1 + bytes / MOST_WRITES, 1 + 2 * bytes),
    chainShare: dice.pick(0, 0, 0.3, 1),
    pauses: dice.pick(0, 1, 4),
    longestPauseMs: dice.scale(10, 20_000),
    noDelay: dice.chance(0.5),
    repliesLate: false,
    abort: dice.chance(0.08) ? { how: dice.pick('destroy', 'resetAndDestroy'), afterMs: dice.scale(1, 3000) } : null,
  };
}
