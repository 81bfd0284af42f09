// A gateway whose guest follows each of its frames with mutants of that one and of earlier ones.
import assert from 'node:assert/strict';
import { CSUM_DATA_VALID, CSUM_PSEUDO_HDR, m_copydata, type Mbuf } from '../../mbuf/internal.js';
import type { Driver, DriverPort } from '../../stack/net/driver.js';
import { playGateway } from '../soak/gateway-trial.js';
import { Dice } from './dice.js';
import { mutate, oddChain } from './mutate.js';
import type { Reach } from './target.js';

const MUTANTS_OF_A_FRAME = 12;

export class GatewayEpisode {
  private readonly dice: Dice;
  private readonly seen: Buffer[] = [];

  constructor(
    seed: number,
    private framesLeft: number,
    private readonly onFrame: (reach: Reach) => void,
  ) {
    this.dice = new Dice(seed);
  }

  async run(): Promise<void> {
    while (this.framesLeft > 0) {
      const { faults } = await playGateway(this.dice.below(2 ** 30), (driver) => this.tamperWith(driver));
      assert.deepEqual(faults, []);
    }
  }

  private tamperWith(driver: Driver): Driver {
    const open = (port: DriverPort): ReturnType<Driver['open']> => {
      const input = (m: Mbuf): void => {
        const frame = Buffer.alloc(m.m_pkthdr.len);
        m_copydata(m, 0, frame.length, frame);
        this.seen.push(frame);
        port.input(m);
        for (let count = 0; count < MUTANTS_OF_A_FRAME && this.framesLeft > 0; count++) port.input(this.mutant(frame));
      };
      return driver.open(Object.assign(Object.create(port) as DriverPort, { input }));
    };
    return { environment: driver.environment, open };
  }

  private mutant(latest: Buffer): Mbuf {
    const { dice } = this;
    const frame = Buffer.from(dice.chance(0.5) ? latest : dice.pick([latest, ...this.seen]));
    // `mutate` keeps to the headers, and the gateway reads the messages of DHCP and DNS too.
    if (dice.chance(0.3)) frame[dice.below(frame.length)] = dice.size(8);
    const m = oddChain(dice, mutate(dice, frame));
    // A guest with offloads can have any checksum taken on trust.
    if (dice.chance(0.5))
      Object.assign(m.m_pkthdr, {
        csum_flags: CSUM_DATA_VALID | CSUM_PSEUDO_HDR,
        csum_data: 0xffff,
        tso_segsz: dice.pick([0, 0, dice.size(11)]),
      });
    this.framesLeft--;
    this.onFrame('gateway');
    return m;
  }
}
