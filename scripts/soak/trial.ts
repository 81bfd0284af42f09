// Plays one scenario on the simulated network.
import { type LinkOptions, Network } from '../../drivers/sim/index.js';
import type { Socket, Stack } from '../../index.js';
import { configureMbufs, mbufSettings, mbufStatistics } from '../../mbuf/index.js';
import { End } from './end.js';
import { type ConnectionPlan, OUTAGE_MS, type Scenario } from './scenario.js';
import { faultsOf, type Hardships, hasVanished } from './verdict.js';
import { startNearWraps, type Wrap, wrapsCrossed } from './wraps.js';

export interface Outcome {
  /** Empty if the stack did all that it should. */
  faults: string[];
  /** The wraps that were crossed, and the TCP counters that moved. */
  reached: Set<Wrap | keyof ReturnType<Stack['statistics']>['tcp']>;
  bytes: number;
  pcap: Buffer;
}

const ADDRESSES = { 4: ['10.0.0.1', '10.0.0.2'], 6: ['fd00::1', 'fd00::2'] } as const;
/** Node's default mark depends on its version, and a seed's run must not. */
const SOCKET_OPTIONS = { allowHalfOpen: true, highWaterMark: 16 * 1024 };
const FIRST_PORT = 1000;
const CALM: LinkOptions = { loss: 0, duplicate: 0, reorder: 0, corrupt: 0 };
const CHECK_INTERVAL_MS = 1000;
/** How long nothing may happen: if no packet was ever lost, and otherwise after the last loss (the longest RTO). */
const STALL_MS = { lossless: 4000, lossy: 65_000 };
/** Enough for every timer of an ended connection. */
const LINGER_MS = 400_000;

export async function play(scenario: Scenario): Promise<Outcome> {
  const settings = mbufSettings();
  const restoreNumbers = startNearWraps(scenario.seed);
  configureMbufs({ ...scenario.mbufs, checking: true, seed: scenario.seed });
  try {
    return await new Trial(scenario).run();
  } finally {
    restoreNumbers();
    configureMbufs(settings);
  }
}

class Trial {
  private readonly network: Network;
  private readonly hosts: [Stack, Stack];
  private readonly pairs: [client: End, server: End][] = [];
  private readonly faults: string[] = [];
  private readonly failuresBefore = allocationFailures();
  private partitionedUntil = -Infinity;
  private hadOutage = false;

  constructor(private readonly scenario: Scenario) {
    this.network = new Network({ seed: scenario.seed, capture: true, timeLimitMs: 10 * OUTAGE_MS });
    const host = (index: 0 | 1): Stack => {
      const { options, faults } = scenario.hosts[index];
      return this.network.host(`${ADDRESSES[scenario.family][index]}/24`, { ...options, ...faults });
    };
    this.hosts = [host(0), host(1)];
  }

  async run(): Promise<Outcome> {
    const { network, faults } = this;
    await network.run(() => this.direct()).catch((error: unknown) => faults.push(String(error)));
    if (faults.length > 0) faults.push(...this.describeSockets());
    await network.close();
    faults.push(...leaks('after the stacks closed'));

    const pcap = network.pcap();
    const counters = this.hosts.flatMap((host) => Object.entries(host.statistics().tcp));
    const moved = counters.flatMap(([name, count]) => (count > 0 ? [name] : []));
    const bytes = sum(this.pairs.flat().map((end) => end.received));
    return { faults, reached: new Set([...wrapsCrossed(pcap), ...moved]) as Outcome['reached'], bytes, pcap };
  }

  private async direct(): Promise<void> {
    const { network, scenario } = this;
    this.pairs.push(...scenario.connections.map((plan, index) => this.open(plan, FIRST_PORT + index)));
    const weather = Promise.all([this.partition(), this.calmDown()]);
    await this.watch();
    await weather;
    // A handshake that was held up may have finished meanwhile.
    await this.watch();
    await network.sleep(LINGER_MS);

    const hardships = this.hardships();
    for (const [a, b] of this.pairs) this.faults.push(...faultsOf(a, b, hardships), ...faultsOf(b, a, hardships));
    if (this.describeSockets().length > 0) this.faults.push('connections outlived their sockets');
    this.faults.push(...leaks('after every connection ended'));
  }

  private open(plan: ConnectionPlan, port: number): [End, End] {
    const client = new End(`client of port ${port}`, plan.client, this.network);
    const server = new End(`server on port ${port}`, plan.server, this.network);
    const to = plan.from === 0 ? 1 : 0;
    const onConnection = (socket: Socket): void => {
      if (server.socket === null) server.start(socket, client.data);
      else this.refuseReplay(socket, this.hosts[to]);
    };
    this.hosts[to].net.createServer(SOCKET_OPTIONS, onConnection).listen(port);
    void this.network.sleep(plan.startMs).then(() => {
      const host = ADDRESSES[this.scenario.family][to];
      client.start(this.hosts[plan.from].net.connect({ host, port, ...SOCKET_OPTIONS }), server.data);
    });
    return [client, server];
  }

  /** A late copy of the ACK of a SYN cookie opens the connection again, and nothing can tell. */
  private refuseReplay(socket: Socket, host: Stack): void {
    if (host.statistics().tcp.synCookiesAccepted === 0)
      this.faults.push(`port ${socket.localPort ?? 0} accepted twice`);
    socket.resetAndDestroy();
  }

  private async partition(): Promise<void> {
    const { network } = this;
    for (const { afterMs, lastsMs } of this.scenario.partitions) {
      await network.sleep(afterMs);
      this.partitionedUntil = network.now + lastsMs;
      this.hadOutage ||= lastsMs === OUTAGE_MS;
      network.partition(this.hosts[0]);
      await network.sleep(lastsMs);
      network.heal();
    }
  }

  private async calmDown(): Promise<void> {
    await this.network.sleep(this.scenario.calmAtMs);
    for (const host of this.hosts) this.network.setLink(host, CALM);
    configureMbufs({ allocationFailureRate: 0 });
  }

  /** Waits for every socket to close. Throws if all is quiet for longer than a loss or a pause can explain. */
  private async watch(): Promise<void> {
    const { network, pairs } = this;
    const ends = pairs.flat();
    let seen = '';
    let changedAt = 0;
    while (pairs.some(([client, server]) => !client.closed || (server.socket !== null && !server.closed))) {
      await network.sleep(CHECK_INTERVAL_MS);
      this.wakeAbandonedEnds();
      const unacknowledged = this.hosts.flatMap((host) => host.sockets().map(({ sendQueue }) => sendQueue));
      const state = `${this.losses()} ${sum(unacknowledged)}`;
      if (state !== seen) changedAt = network.now;
      seen = state;
      const quietSince = Math.max(changedAt, this.partitionedUntil, ...ends.map((end) => end.busyUntil));
      const lossless = !this.wasLossy() && !ends.some((end) => end.aborted);
      if (network.now - quietSince > STALL_MS[lossless ? 'lossless' : 'lossy']) {
        throw new Error(`stalled from ${Math.round(quietSince)} to ${Math.round(network.now)} ms`);
      }
    }
  }

  /** Only keepalive finds a peer that vanished. It is not on otherwise, as its probes could break a deadlock. */
  private wakeAbandonedEnds(): void {
    const hardships = this.hardships();
    for (const pair of this.pairs) {
      const vanished = pair.some((end) => end.closed && (end.error !== null || hasVanished(end, hardships)));
      if (vanished) for (const end of pair) end.keepAlive();
    }
  }

  /** Packets that a link dropped or delayed at random, or that a stack dropped at a limit. */
  private losses(): number {
    const perHost = this.hosts.map((host) => {
      const links = Object.values(this.network.linkStatistics(host));
      const { tcp } = host.statistics();
      const onLinks = links.map((link) => link.lost + link.overflowed + link.tooBig + link.corrupted + link.reordered);
      const onInterfaces = host.interfaces().map(({ counters }) => counters.ifi_oqdrops);
      return sum([...onLinks, ...onInterfaces, tcp.dropNoMemory, tcp.dropReassemblyLimit]);
    });
    return sum(perHost) + allocationFailures() - this.failuresBefore;
  }

  private wasLossy(): boolean {
    return this.losses() > 0 || this.partitionedUntil >= 0;
  }

  private hardships(): Hardships {
    const lossy = this.wasLossy();
    const hasBlackHole = this.scenario.hosts.some(({ options }) => options.pathMtu !== undefined);
    const statistics = this.hosts.map((host) => host.statistics());
    return {
      outage: this.hadOutage,
      orphanInBlackHole: hasBlackHole && statistics.some(({ tcp }) => tcp.blackHoles > 0 && tcp.timedOut > 0),
      abandonedHandshake:
        lossy &&
        statistics.some(({ arp, nd, tcp }) => arp.dropUnresolved + nd.dropUnresolved + tcp.handshakesExpired > 0),
      cookies: lossy && statistics.some(({ tcp }) => tcp.synCookiesSent > 0),
    };
  }

  private describeSockets(): string[] {
    const sockets = this.hosts.flatMap((host) => host.sockets());
    return sockets.filter(({ state }) => state !== 'LISTEN').map((socket) => JSON.stringify(socket));
  }
}

function leaks(when: string): string[] {
  const { pools, externalBuffers } = mbufStatistics();
  const held = [...pools, { name: 'external buffers', inUse: externalBuffers }].filter(({ inUse }) => inUse > 0);
  return held.map(({ name, inUse }) => `${name}: ${inUse} in use ${when}`);
}

function allocationFailures(): number {
  return sum(mbufStatistics().pools.map((pool) => pool.failures));
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
