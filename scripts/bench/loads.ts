import type { ChildProcess } from 'node:child_process';
import { output, program, STACK } from './system.js';

export const LOADS = {
  up: 'TCP up, Gbit/s',
  down: 'TCP down, Gbit/s',
  rr: 'round trips/s',
  crr: 'connections/s',
  udp: 'UDP echoes/s',
  http: 'HTTP requests/s',
};

export type LoadName = keyof typeof LOADS;

/** Null where the load failed, or any HTTP request did. The client runs in the network of `guest`, if there is one. */
export async function runLoad(
  name: LoadName,
  seconds: number,
  address = STACK,
  guest?: ChildProcess,
): Promise<number | null> {
  const host = address.includes(':') ? `[${address}]` : address;
  const client =
    name === 'http'
      ? ['wrk', '-t1', '-c64', `-d${Math.max(1, Math.round(seconds))}s`, `http://${host}/health`]
      : [program('netload'), name, address, String(seconds)];
  const printed = await output('nsenter', '-t', String(guest?.pid ?? process.pid), '-n', ...client);
  const figure = /^(?:Requests\/sec:\s+)?([\d.]+)(?: \S*\/s|$)/m.exec(printed)?.[1];
  return figure === undefined || /Non-2xx|Socket errors/.test(printed) ? null : Number(figure);
}
