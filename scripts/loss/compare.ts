// Runs in a network namespace of its own, which is the router. The path is that of test/integration/traffic.test.ts.
import { fileURLToPath } from 'node:url';
import { closeScope, openScope } from '../../test/integration/support/clean-up.js';
import { startDaemon } from '../../test/integration/support/daemon.js';
import { addHost, addLossyClient } from '../../test/integration/support/router.js';
import { download, type Payload, randomPayload, upload } from '../../test/integration/support/transfers.js';

const PAYLOAD_BYTES = 8 * 1024 * 1024;

interface Case {
  direction: 'down' | 'up';
  /** The server's. It has no part in an upload, which the client sends with CUBIC. */
  algorithm: 'cubic' | 'bbr';
  offload: boolean;
  /** Which of the server's transfers is timed. BBR's is so short that the first mostly times V8's compiler. */
  transfer: number;
}

const CASES = [true, false].flatMap((offload): Case[] => [
  { offload, direction: 'down', algorithm: 'cubic', transfer: 1 },
  { offload, direction: 'up', algorithm: 'cubic', transfer: 1 },
  { offload, direction: 'down', algorithm: 'bbr', transfer: 1 },
  { offload, direction: 'down', algorithm: 'bbr', transfer: 5 },
]);

/** Starts a server, and returns the name of the router's link to it. */
type Server = (payload: Payload, setting: Case) => Promise<string>;

const tapstack: Server = async ({ folder }, { offload, algorithm }) => {
  const flags = ['--test-services', '--serve', folder, ...(offload ? [] : ['--no-offload'])];
  await startDaemon([...flags, '--sysctl', `net.inet.tcp.cc.algorithm=${algorithm}`], {
    env: { TAPSTACK_KERN_IPC_MBUF_CHECKING: '0' },
  });
  return 'tap0';
};

const linux: Server = async ({ path }, { offload, algorithm }) => {
  const host = await addHost({ link: 'to-server', subnet: '10.77.0', offload, algorithm });
  const program = fileURLToPath(new URL('kernel-server.ts', import.meta.url));
  await host.spawn(process.execPath, ['--import', 'tsx', program, path]).waitForOutput(/listening/);
  return 'to-server';
};

/** Both ends are new each time, so that no round learns from another. */
async function measure(server: Server, payload: Payload, setting: Case): Promise<number> {
  openScope();
  try {
    const { client } = await addLossyClient(await server(payload, setting));
    const move = () => (setting.direction === 'down' ? download(client) : upload(client, payload));
    for (let earlier = 1; earlier < setting.transfer; earlier++) await move();
    const { digest, seconds } = await move();
    if (digest !== payload.digest) throw new Error('the payload arrived damaged');
    return seconds;
  } finally {
    await closeScope();
  }
}

function summarise(seconds: number[]): { median: number; text: string } {
  const sorted = seconds.toSorted((a, b) => a - b);
  const at = (index: number): number => sorted.at(index) ?? NaN;
  const median = (at((sorted.length - 1) >> 1) + at(sorted.length >> 1)) / 2;
  return { median, text: `${median.toFixed(2)} (${at(0).toFixed(2)} to ${at(-1).toFixed(2)})` };
}

async function compare(payload: Payload, setting: Case, rounds: number): Promise<void> {
  const times = { ours: [] as number[], theirs: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    times.ours.push(await measure(tapstack, payload, setting));
    times.theirs.push(await measure(linux, payload, setting));
  }
  const [ours, theirs] = [summarise(times.ours), summarise(times.theirs)];
  const { offload, direction, algorithm, transfer } = setting;
  const ratio = (ours.median / theirs.median).toFixed(2);
  const cells = [offload ? 'on' : 'off', direction, algorithm, transfer, ours.text, theirs.text, ratio];
  console.log(`| ${cells.join(' | ')} |`);
}

const rounds = Number(process.argv[2]);
const only = process.argv[3];
console.log(`Seconds for 8 MiB, with 3% lost each way and a 1280-byte link: median (range) of ${rounds} rounds\n`);
console.log('| offloads | direction | sender | transfer | tapstack | Linux | ratio |');
console.log('| --- | --- | --- | --- | --- | --- | --- |');
try {
  const payload = randomPayload(PAYLOAD_BYTES);
  for (const setting of CASES) {
    if (only === undefined || only === setting.algorithm) await compare(payload, setting, rounds);
  }
} finally {
  await closeScope();
}
