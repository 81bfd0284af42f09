// A guest behind a gateway with a random policy, on a bad link. Nothing that is denied may be dialled or looked up, all
// that is allowed must work, and nothing may be left behind.
import { once } from 'node:events';
import { inspect } from 'node:util';
import { Network } from '../../drivers/sim/index.js';
import { Gateway } from '../../gateway/gateway.js';
import { mbufStatistics } from '../../mbuf/internal.js';
import { errorCodeOf } from '../../drivers/host/host.js';
import type { Driver } from '../../stack/net/driver.js';
import type { Stack } from '../../stack/stack.js';
import { Dice } from './dice.js';
import { DrawnPolicy } from './gateway-policy.js';
import { CURT_ANSWER, type Dial, Outside, PORTS, ZONE } from './outside.js';

const GATEWAY = ['10.0.2.2', 'fd00::2'];
const ADDRESSES = [
  ...Object.values(ZONE)
    .flat()
    .filter((data) => !/^>|^127|^::ffff/.test(data)),
  ...[...GATEWAY, '192.168.1.5', '2001:db8::1', '64:ff9b::7f00:1', '203.0.113.200'],
];
const PATIENCE_MS = 600_000;

export interface GatewayOutcome {
  readonly faults: string[];
  /** Each protocol and verdict that a flow had, such as `gateway tcp denied`. */
  readonly reached: Set<string>;
  readonly bytes: number;
  readonly pcap: Buffer;
}

/** With `tamper`, which puts frames of its own on the link, the guest's flows may fail. All else must still hold. */
export function playGateway(seed: number, tamper?: (driver: Driver) => Driver): Promise<GatewayOutcome> {
  return new Trial(seed, tamper).play();
}

const mbufsInUse = (): number => mbufStatistics().pools.reduce((total, { inUse }) => total + inUse, 0);

class Trial {
  private readonly dice: Dice;
  private readonly network: Network;
  private readonly outside: Outside;
  private readonly policy: DrawnPolicy;
  private readonly faults: string[] = [];
  private readonly reached = new Set<string>();
  private readonly asked: string[] = [];
  private isLossy = false;
  private bytes = 0;

  constructor(
    seed: number,
    private readonly tamper?: (driver: Driver) => Driver,
  ) {
    this.dice = new Dice(seed);
    this.network = new Network({ seed, capture: true });
    this.outside = new Outside(this.network);
    this.policy = new DrawnPolicy(this.dice);
  }

  async play(): Promise<GatewayOutcome> {
    const { dice, network, outside, faults, reached } = this;
    const mbufsBefore = mbufsInUse();
    const impairment = dice.some(0.15, { delay: dice.scale(1, 100), rate: dice.scale(1e6, 1e8) });
    const gateway = new Gateway({ ...this.policy.options, ...impairment }, { host: outside, resolve: outside.resolve });
    gateway.on('flow', ({ protocol, verdict }) => reached.add(`gateway ${protocol} ${verdict}`));
    await network.run(async () => {
      const driver = network.driver({ offload: dice.chance(0.5) });
      await gateway.attach(this.tamper?.(driver) ?? driver);
      const guest = await this.startGuest();
      await this.lookUpNames(guest);
      this.isLossy = dice.chance(0.4) || 'rate' in impairment;
      if (this.isLossy)
        network.setLink(guest, dice.some(0.6, { loss: 0.03, reorder: 0.05, duplicate: 0.02, corrupt: 0.01 }));
      await Promise.all(Array.from({ length: dice.scale(4, 30) }, () => this.tryFlow(guest)));
      if (dice.chance(0.5)) await this.waitForEnds(guest);
      await gateway.close();
      await network.sleep(10);
      await network.close();
    });
    this.checkDials();
    if (outside.openSockets !== 0) faults.push(`${outside.openSockets} sockets of the host were left open`);
    if (mbufsInUse() !== mbufsBefore) faults.push(`${mbufsInUse() - mbufsBefore} mbufs leaked`);
    return { faults, reached, bytes: this.bytes, pcap: network.pcap() };
  }

  private async startGuest(): Promise<Stack> {
    const { dice, network } = this;
    const link = { delayMs: dice.scale(1, 50), offload: dice.chance(0.5) };
    const fixed = (): Stack =>
      network.host(['10.0.2.100/24', 'fd00::100/64'], { ...link, gateway: GATEWAY, dns: ['10.0.2.3'] });
    const guest = dice.chance(0.5) ? fixed() : network.host(['dhcp', 'slaac'], link);
    await network.sleep(15_000);
    return guest;
  }

  /** Before any flow, so that what the policy permits stays the same from then on. */
  private async lookUpNames({ dns }: Stack): Promise<void> {
    for (const name of Object.keys(ZONE).filter(() => this.dice.chance(0.6))) {
      const answers = await Promise.allSettled([dns.promises.resolve4(name), dns.promises.resolve6(name)]);
      const outcome = answers[0].status === 'fulfilled' ? 'found' : errorCodeOf(answers[0].reason);
      this.expect(`the lookup of ${name}`, outcome, this.policy.mayLookUp(name) ? 'found' : 'ENOTFOUND');
      if (outcome === 'found') this.asked.push(name);
    }
  }

  private async tryFlow(guest: Stack): Promise<void> {
    const { dice, policy, network } = this;
    const protocol = dice.pick('tcp', 'tcp', 'udp', 'icmp');
    const address = ADDRESSES[dice.below(ADDRESSES.length)] ?? '';
    const port = protocol === 'icmp' ? 0 : dice.pick(PORTS.echo, PORTS.echo, ...Object.values(PORTS));
    const dial: Dial = { protocol, address, port };
    const data = Buffer.alloc(
      dice.scale(1, protocol === 'tcp' && this.tamper === undefined ? 400_000 : 5000),
      `${dice.int32()} `,
    );
    await network.sleep(dice.below(2000));
    const attempt =
      protocol === 'tcp'
        ? overTcp(guest, dial, data)
        : protocol === 'udp'
          ? overUdp(guest, dial, data)
          : ping(guest, dial);
    const outcome = await Promise.race([
      attempt.catch(errorCodeOf),
      network.sleep(protocol === 'tcp' ? PATIENCE_MS : 10_000).then(() => 'silence'),
    ]);
    const isOpen =
      policy.isHostPort(dial, GATEWAY) ||
      policy.mayDial(dial, this.asked) ||
      (protocol === 'icmp' && GATEWAY.includes(address));
    const wanted = expectedOf(dial, isOpen);
    if (outcome === 'echo') this.bytes += 2 * data.length;
    this.expect(inspect(dial), outcome, wanted, ...this.outcomesOfLoss(guest, dial));
  }

  private outcomesOfLoss(guest: Stack, { protocol, port }: Dial): string[] {
    if (!this.isLossy) return [];
    const { arp, nd } = guest.statistics();
    return [
      ...(protocol !== 'tcp' || port === PORTS.curt ? ['silence', 'ETIMEDOUT', 'ECONNRESET'] : []),
      // Every request for the gateway's MAC address was lost, or its answer was.
      ...(arp.dropUnresolved + nd.dropUnresolved > 0 ? ['EHOSTUNREACH'] : []),
    ];
  }

  /** However the guest vanishes, every flow ends in time. */
  private async waitForEnds(guest: Stack): Promise<void> {
    if (this.dice.chance(0.5)) this.network.partition(guest);
    await guest.close();
    await this.network.sleep(3 * 3_600_000);
    if (this.outside.openSockets !== 0) this.faults.push(`${this.outside.openSockets} flows outlived their guest`);
  }

  private checkDials(): void {
    const { policy, outside, faults } = this;
    for (const name of outside.questions)
      if (!policy.mayLookUp(name)) faults.push(`${name} is denied, and was looked up`);
    // Forged lookups may have come at any time, and taught the gateway more names.
    const histories = this.tamper === undefined ? [this.asked] : [[], ...outside.questions.map((name) => [name])];
    for (const dial of outside.dials) {
      const isPermitted =
        policy.isHostPort(dial, ['127.0.0.1', '::1']) || histories.some((asked) => policy.mayDial(dial, asked));
      if (!isPermitted) faults.push(`${inspect(dial)} is denied, and was dialled`);
    }
    if (faults.length > 0) faults.push(`the policy was ${inspect(policy.options, { breakLength: Infinity })}`);
  }

  private expect(what: string, outcome: string, ...wanted: string[]): void {
    if (this.tamper === undefined && !wanted.includes(outcome))
      this.faults.push(`${what} gave ${outcome}, and not ${wanted.join(' or ')}`);
  }
}

function expectedOf({ protocol, port }: Dial, isOpen: boolean): string {
  if (protocol === 'icmp') return isOpen ? 'echo' : 'EHOSTUNREACH';
  if (isOpen && (port === PORTS.echo || port === PORTS.otherEcho)) return 'echo';
  if (isOpen && port === PORTS.curt && protocol === 'tcp') return CURT_ANSWER;
  if (isOpen && port === PORTS.silent) return protocol === 'tcp' ? 'ETIMEDOUT' : 'silence';
  return 'ECONNREFUSED';
}

async function overTcp(guest: Stack, { address, port }: Dial, data: Buffer): Promise<string> {
  const socket = guest.net.connect(port, address);
  await once(socket, 'connect');
  const chunks: Buffer[] = [];
  let code = 'other data';
  socket.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', (error) => (code = errorCodeOf(error)));
  await new Promise((resolve) => socket.end(data).once('close', resolve));
  const received = Buffer.concat(chunks);
  return received.equals(data) ? 'echo' : received.toString() === CURT_ANSWER ? CURT_ANSWER : code;
}

async function overUdp(guest: Stack, { address, port }: Dial, data: Buffer): Promise<string> {
  const socket = guest.dgram.createSocket(address.includes(':') ? 'udp6' : 'udp4');
  socket.on('error', () => undefined).connect(port, address, () => socket.send(data));
  const [echo] = (await once(socket, 'message')) as [Buffer];
  return echo.equals(data) ? 'echo' : 'other data';
}

async function ping(guest: Stack, { address }: Dial): Promise<string> {
  await guest.ping(address, { timeoutMs: 5000 });
  return 'echo';
}
