// Routers between the benchmark's namespace and a server in another.
import type { ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { background, HOST, namespace, program, ROOT, shell, STACK } from './system.js';
import type { Target } from './targets.js';

const SERVER = '10.88.0.2';
const FAR_SIDE = '10.88.0.1';

export const ROUTERS = {
  'kernel-router': { label: 'Linux, between veth pairs', address: SERVER, start: () => routed(onKernel) },
  'tapstack-router': { label: 'tapstack, between TAPs', address: SERVER, start: () => routed(onStack) },
} satisfies Record<string, Target>;

export type RouterName = keyof typeof ROUTERS;

/** A router leaves the ends of its two links, `near` and `far`, in this namespace. */
async function routed(startRouter: () => Promise<ChildProcess>): Promise<ChildProcess[]> {
  const [router, server] = [await startRouter(), await namespace()];
  const pid = String(server.pid);
  const configure = (link: string, own: string, gateway: string): string =>
    `ip addr add ${own}/24 dev ${link} && ip link set ${link} up && ip route add default via ${gateway} congctl cubic`;
  shell(`${configure('near', HOST, STACK)} && ip link set far netns ${pid}`);
  shell(`nsenter -t ${pid} -n sh -c '${configure('far', SERVER, FAR_SIDE)}'`);
  return [background('nsenter', '-t', pid, '-n', program('netload'), 'serve', SERVER), router, server];
}

async function onKernel(): Promise<ChildProcess> {
  const router = await namespace();
  const pid = String(router.pid);
  for (const [link, address] of Object.entries({ near: STACK, far: FAR_SIDE })) {
    shell(`ip link add ${link} type veth peer to-${link} netns ${pid}`);
    shell(`nsenter -t ${pid} -n sh -c 'ip addr add ${address}/24 dev to-${link} && ip link set to-${link} up'`);
  }
  shell(`nsenter -t ${pid} -n sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'`);
  return router;
}

async function onStack(): Promise<ChildProcess> {
  const code = `
    import { Stack, tap } from ${JSON.stringify(join(ROOT, 'dist/index.js'))};
    const stack = new Stack({ sysctl: { 'net.inet.ip.forwarding': 1 } });
    await stack.attach(tap({ name: 'near' }), { address: '${STACK}/24' });
    await stack.attach(tap({ name: 'far' }), { address: '${FAR_SIDE}/24' });`;
  const router = background(process.execPath, '--input-type=module', '-e', code);
  for (let tries = 0; tries < 100 && !shell('ip -brief link show up').includes('far'); tries++) await sleep(100);
  return router;
}
