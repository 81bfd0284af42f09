// Programs that take an upload through the socket API, each in a Node process with no special settings.
import { join } from 'node:path';
import { background, HOST, ROOT, STACK } from './system.js';
import { behindVeth, type Target } from './targets.js';

const ON_THE_KERNEL = "import net from 'node:net';";
const ON_THE_STACK = `
  import { Stack, tap } from ${JSON.stringify(join(ROOT, 'dist/index.js'))};
  import { m_freem } from ${JSON.stringify(join(ROOT, 'dist/mbuf/index.js'))};
  const stack = new Stack();
  const { net } = stack;
  await stack.attach(tap({ hostAddress: '${HOST}/24' }), { address: '${STACK}/24' });`;

const BY_EVENTS = "on('data', () => {})";

export const RECEIVERS = {
  'node-data': {
    label: 'Node on Linux over veth, `data` events',
    start: () => behindVeth(STACK, [sink(ON_THE_KERNEL, BY_EVENTS)]),
  },
  'tapstack-data': {
    label: 'tapstack, `data` events (plain)',
    start: () => [background(...sink(ON_THE_STACK, BY_EVENTS))],
  },
  'tapstack-mbufs': {
    label: 'tapstack, `readMbufs` (zero-copy)',
    start: () => [background(...sink(ON_THE_STACK, 'readMbufs(m_freem)'))],
  },
} satisfies Record<string, Target>;

export type ReceiverName = keyof typeof RECEIVERS;

/** Its echo service tells the benchmark that it is up. */
function sink(start: string, read: string): [string, ...string[]] {
  const code = `${start}
    net.createServer((socket) => socket.on('error', () => {}).${read}).listen(9);
    net.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(7);`;
  return [process.execPath, '--input-type=module', '-e', code];
}
