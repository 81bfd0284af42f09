// Traffic from Linux's own tools to the daemon's services.
import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { STACK_ADDRESS } from './daemon.js';
import { temporaryFolder } from './files.js';
import { BASH_FLAGS, requireTool, type run } from './processes.js';

/** A Namespace, or `{ run }` for the test's own. */
export interface Client {
  run: typeof run;
}

export interface Payload {
  /** For `--serve`. */
  folder: string;
  path: string;
  digest: string;
}

export interface Transfer {
  digest: string;
  seconds: number;
}

export function sha256(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

export function randomPayload(length: number): Payload {
  const folder = temporaryFolder();
  const path = join(folder, 'payload');
  const bytes = randomBytes(length);
  writeFileSync(path, bytes);
  return { folder, path, digest: sha256(bytes) };
}

async function curl(client: Client, rest: string): Promise<Transfer> {
  requireTool('curl');
  const command = `curl --silent --show-error --fail --noproxy '*' --write-out '%{stderr}%{time_total}' ${rest}`;
  const { stdout, stderr } = await client.run('bash', [...BASH_FLAGS, command], { env: { LC_ALL: 'C' } });
  return { digest: stdout.slice(0, 64), seconds: Number(stderr) };
}

const urlOf = (address: string, path: string) => `'http://${address.includes(':') ? `[${address}]` : address}${path}'`;

export function download(client: Client, address = STACK_ADDRESS): Promise<Transfer> {
  return curl(client, `${urlOf(address, '/files/payload')} | sha256sum`);
}

export function upload(client: Client, { path }: Payload, address = STACK_ADDRESS): Promise<Transfer> {
  return curl(client, `--header Expect: --request POST --upload-file '${path}' ${urlOf(address, '/sha256')}`);
}

/** How many of three echo requests were answered with the right bytes. */
export async function ping(client: Client, size = 56, address = STACK_ADDRESS): Promise<number> {
  requireTool('ping');
  let answered = 0;
  // One at a time: once it has had a reply, ping waits only two round trips for its last.
  for (let count = 0; count < 3; count++) {
    const args = ['-n', '-c', '1', '-W', '10', '-s', String(size), address];
    const { code, stdout } = await client.run('ping', args, { check: false });
    if (code === 0 && !/wrong data|BAD CHECKSUM|truncated/.test(stdout)) answered++;
  }
  return answered;
}

/** Sends a datagram of each size to port 7, and returns the sizes of those that came back unchanged. */
export async function udpEcho(client: Client, sizes: number[], address = STACK_ADDRESS): Promise<number[]> {
  const program = fileURLToPath(new URL('udp-echo-client.ts', import.meta.url));
  const { stdout } = await client.run(process.execPath, ['--import', 'tsx', program, address, ...sizes.map(String)]);
  return JSON.parse(stdout);
}
