// `npm run bench:scale [NAME...]`: how the stack holds up with many connections, many flows, and time.
import { describeMachine } from './report.js';
import { inNamespace, progress } from './system.js';

const SCENARIOS: Record<string, string[][]> = {
  connections: [['scale-daemon.ts', 'connections']],
  flows: [['scale-daemon.ts', 'flows']],
  balance: [['scale-daemon.ts', 'balance']],
  idle: [['scale-daemon.ts', 'idle']],
  simulator: [
    ['scale-simulator.ts', '10000'],
    ['scale-simulator.ts', '100000'],
  ],
  endurance: [['scale-daemon.ts', 'endurance']],
  gateway: [
    ['scale-gateway.ts', 'tcp'],
    ['scale-gateway.ts', 'udp'],
  ],
  start: [['scale-gateway.ts', 'start']],
};

console.log(`On ${describeMachine()}.`);
for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SCENARIOS)) {
  const runs = SCENARIOS[name];
  if (runs === undefined) throw new Error(`no scenario "${name}": choose from ${Object.keys(SCENARIOS).join(', ')}`);
  for (const [script = '', ...args] of runs) {
    progress(name);
    const findings = inNamespace(script, args) as Record<string, string>;
    progress('');
    for (const [what, figure] of Object.entries(findings)) console.log(`${what}: ${figure}`);
  }
}
