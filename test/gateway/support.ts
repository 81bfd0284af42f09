import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { Network } from '../../drivers/sim/index.js';
import { Gateway } from '../../gateway/gateway.js';
import type { Guest } from '../../gateway/guest.js';
import type { FlowRecord, GatewayOptions } from '../../gateway/index.js';
import { Outside } from '../../scripts/soak/outside.js';

export { PORTS } from '../../scripts/soak/outside.js';
export const SERVER = '198.51.100.2';

/** A guest behind a gateway on virtual time, with the soak's world beyond. */
export async function simulate(options: GatewayOptions = {}) {
  const network = new Network();
  const outside = new Outside(network);
  let inside!: Guest;
  const gateway = new Gateway(options, {
    host: outside,
    resolve: outside.resolve,
    prepare: (guest) => void (inside = guest),
  });
  const flows: FlowRecord[] = [];
  gateway.on('flow', (flow) => flows.push(flow));
  await network.run(() => gateway.attach(network.driver()));
  const guest = network.host(['10.0.2.100/24', 'fd00::100/64'], {
    gateway: ['10.0.2.2', 'fd00::2'],
    dns: ['10.0.2.3'],
  });
  onTestFinished(async () => {
    await gateway.close();
    await network.run(() => network.sleep(10));
    await network.close();
  });
  /** `connected`, or the error's code. */
  const connect = (port: number, host = SERVER) => {
    const socket = guest.net.connect(port, host).on('error', () => {});
    return once(socket, 'connect').then(
      () => 'connected',
      (error) => error.code,
    );
  };
  const pass = (ms: number) => network.run(() => network.sleep(ms));
  const attempt = (port: number, host?: string) => network.run(() => connect(port, host));
  return { network, outside, gateway, inside, guest, flows, connect, attempt, pass };
}
