import { Network } from '../../drivers/sim/index.js';
import { Flow, jainIndex } from './flow.js';

const SEEDS = [1, 2, 3, 4, 5];
const ALONE_MS = 10_000;
const TOGETHER_MS = 20_000;

interface Outcome {
  /** Mbit/s. */
  alone: number;
  together: number;
  jain: number;
}

async function measure(algorithm: string, loss: number, seed: number): Promise<Outcome> {
  const network = new Network({ seed });
  const receiver = network.host('10.0.0.1/24', { bitsPerSecond: 100e6, delayMs: 30, loss });
  const sysctl = { 'net.inet.tcp.cc.algorithm': algorithm };
  const start = (address: string): Flow =>
    new Flow(network, network.host(address, { offload: true, sysctl }), receiver);
  const outcome = await network.run(async () => {
    const first = start('10.0.0.2/24');
    await network.sleep(ALONE_MS);
    const alone = first.received;
    const second = start('10.0.0.3/24');
    await network.sleep(TOGETHER_MS);
    const late = first.received - alone;
    const together = megabits(late + second.received, TOGETHER_MS);
    return { alone: megabits(alone, ALONE_MS), together, jain: jainIndex([late, second.received]) };
  });
  await network.close();
  return outcome;
}

function megabits(bytes: number, ms: number): number {
  return (bytes * 8) / ms / 1000;
}

function span(values: number[], digits: number): string {
  const [least, most] = [Math.min(...values).toFixed(digits), Math.max(...values).toFixed(digits)];
  return least === most ? least : `${least} to ${most}`;
}

/** As Markdown. */
export async function bbrTable(): Promise<string> {
  const rows = [
    '| sender | loss each way | one flow, Mbit/s | two flows, Mbit/s | their Jain index |',
    '| --- | --: | --: | --: | --: |',
  ];
  for (const algorithm of ['bbr', 'cubic']) {
    for (const loss of [0, 0.01]) {
      const outcomes: Outcome[] = [];
      for (const seed of SEEDS) outcomes.push(await measure(algorithm, loss, seed));
      const all = (figure: keyof Outcome): number[] => outcomes.map((outcome) => outcome[figure]);
      const cells = [
        algorithm,
        `${loss * 100}%`,
        span(all('alone'), 1),
        span(all('together'), 1),
        span(all('jain'), 2),
      ];
      rows.push(`| ${cells.join(' | ')} |`);
    }
  }
  return rows.join('\n');
}
