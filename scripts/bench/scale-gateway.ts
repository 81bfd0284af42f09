// One scenario of scale.ts against the gateway, in a namespace of its own: tcp, udp or start.
import { execFileSync, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { SERVER, startGateway, tapstack } from './gateway-targets.js';
import { median } from './report.js';
import { cpuMs, enterNamespace, residentBytes, stop } from './system.js';
import { DAEMON, untilServing } from './targets.js';

type Findings = Record<string, string>;

const STEP = 2500;
const STEPS = 6;
const AT_ONCE = 50;
const STARTS = 15;

const ECHO_SERVER = `
  require('net').createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen({ port: 7, backlog: 4096 });
  const udp = require('dgram').createSocket('udp4').bind(7);
  udp.on('message', (bytes, from) => udp.send(bytes, from.port, from.address));`;

/** For each line that it reads, it opens a step's flows, waits for an echo on each, and answers with a line. */
const CLIENT = `
  const { once } = require('events');
  const open = {
    tcp() {
      const socket = require('net').connect(7, '${SERVER}');
      socket.write('hello');
      return once(socket, 'data');
    },
    udp() {
      const socket = require('dgram').createSocket('udp4');
      socket.send('hello', 7, '${SERVER}');
      return once(socket, 'message', { signal: AbortSignal.timeout(10000) });
    },
  }[process.argv[1]];
  process.stdin.on('data', async () => {
    for (let count = 0; count < ${STEP}; count += ${AT_ONCE}) await Promise.all(Array.from({ length: ${AT_ONCE} }, open));
    console.log();
  });`;

/** From a gateway that has only just started, so the first step pays for compiling, and for V8's young heap. */
async function manyFlows(protocol: string): Promise<Findings> {
  const processes = await startGateway(tapstack, [process.execPath, '-e', ECHO_SERVER]);
  const [guest, gateway] = processes;
  try {
    await untilServing(SERVER, guest);
    const words = ['-t', String(guest?.pid), '-n', process.execPath, '-e', CLIENT, protocol];
    const client = spawn('nsenter', words, { stdio: ['pipe', 'pipe', 'inherit'] });
    processes.push(client);
    const answers = createInterface(client.stdout)[Symbol.asyncIterator]();
    const findings: Findings = {};
    const empty = residentBytes(gateway);
    for (let flows = STEP; flows <= STEPS * STEP; flows += STEP) {
      const before = cpuMs(gateway);
      client.stdin.write('\n');
      if ((await answers.next()).done === true) throw new Error(`the guest could not open ${flows} flows`);
      const kib = (residentBytes(gateway) - empty) / 1024 / flows;
      const micros = ((cpuMs(gateway) - before) * 1000) / STEP;
      findings[`${flows} ${protocol} flows`] =
        `${kib.toFixed(1)} KiB resident for each, ${micros.toFixed(0)} µs of CPU for each of the last ${STEP}`;
    }
    return findings;
  } finally {
    await stop(processes);
  }
}

function start(): Findings {
  const time = (...args: string[]): number => {
    const startedAt = performance.now();
    execFileSync(process.execPath, args);
    return performance.now() - startedAt;
  };
  const runs = Array.from({ length: STARTS }, () => ({ run: time(DAEMON, 'run', '--', 'true'), node: time('-e', '') }));
  return {
    'tapstack run -- true': `${median(runs.map(({ run }) => run)).toFixed(0)} ms`,
    'Node alone': `${median(runs.map(({ node }) => node)).toFixed(0)} ms`,
  };
}

const [, , scenario = ''] = process.argv;
enterNamespace();
console.log(JSON.stringify(scenario === 'start' ? start() : await manyFlows(scenario)));
