// What an ICMP error means to a connected UDP socket, asked of the kernel and of the stack alike.
import dgram from 'node:dgram';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { tap } from '../../index.js';
import { defer, HOST_ADDRESS, requireTool, sh } from './support/index.js';
import { echoStack } from './support/stacks.js';

const CODES = Array.from({ length: 18 }, (_, code) => code);
const PORT_UNREACHABLE = 3;
/** One for each code, since Linux limits its errors to each address. */
const sourcesIn = (subnet: string) => CODES.map((code) => `${subnet}.${100 + code}`);

async function errorsOn(module: Pick<typeof dgram, 'createSocket'>, sources: string[]) {
  const errors: Record<number, string> = {};
  async function send(code: number) {
    const socket = module.createSocket('udp4').bind(0, sources[code]);
    await once(socket, 'listening');
    defer(() => socket.close());
    await new Promise<void>((resolve) => socket.connect(1000 + code, HOST_ADDRESS, resolve));
    socket.send('x');
    return socket;
  }
  for (const code of CODES) (await send(code)).on('error', (error) => (errors[code] = error['code']));
  // Errors come in order, so after this one, a socket that has had none gets none.
  await once(await send(PORT_UNREACHABLE), 'error');
  await new Promise(setImmediate);
  return errors;
}

test('each code of "destination unreachable" gives the error that it gives on Linux', async () => {
  requireTool('nft');
  const stack = await echoStack(tap({ hostAddress: `${HOST_ADDRESS}/24` }));
  await stack.ping(HOST_ADDRESS);
  const rules = CODES.map((code) => `udp dport ${1000 + code} reject with icmp type ${code}`).join('\n');
  await sh('nft -f -', {
    input: `table ip refuse {\nchain input {\ntype filter hook input priority 0;\n${rules}\n}\n}`,
  });
  const onLinux = await errorsOn(dgram, sourcesIn('127.0.0'));
  expect(onLinux).toMatchObject({ 3: 'ECONNREFUSED', 4: 'EMSGSIZE', 7: 'EHOSTDOWN' });
  const sources = sourcesIn('10.77.0');
  for (const source of sources) await stack.addAddress('tap0', `${source}/24`);
  expect(await errorsOn(stack.dgram as never, sources)).toEqual(onLinux);
});
