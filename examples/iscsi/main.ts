// An iSCSI initiator on tapstack, which sends its data without copying it. docs/iscsi.md is its manual.
import { isIPv6 } from 'node:net';
import { resolve } from 'node:path';
import { Argument, program } from 'commander';
import { Stack, tap } from 'tapstack';
import { Connection } from './connection.js';
import { readDisk, writeDisk } from './copy.js';
import { Disk } from './disk.js';
import { formatBytes } from './format.js';
import { login } from './login.js';
import { Progress } from './progress.js';
import { Session } from './session.js';
import { type DiskAddress, parseUrl, URL_FORM } from './url.js';

const HOST_ADDRESS = '10.77.0.1';
const STACK_ADDRESS = '10.77.0.2';
const HOST_IPV6 = 'fd77::1';
const STACK_IPV6 = 'fd77::2';

/** Does the work, and gives the report. */
type Job = (disk: Disk, session: Session) => Promise<string>;

async function info(disk: Disk, session: Session): Promise<string> {
  const start = performance.now();
  await session.ping();
  const rows = {
    Model: disk.model,
    Size: `${formatBytes(disk.size)} (${disk.blocks} blocks of ${disk.blockSize} bytes)`,
    'NOP round trip': `${(performance.now() - start).toFixed(2)} ms`,
    ...session.parameters,
  };
  const show = (value: string | number | boolean): string => (value === true ? 'Yes' : String(value || 'No'));
  return Object.entries(rows)
    .map(([name, value]) => name.padEnd(26) + show(value))
    .join('\n');
}

async function copy(disk: Disk, action: 'read' | 'write', path: string): Promise<string> {
  const progress = new Progress(process.stderr);
  try {
    const size = await (action === 'read' ? readDisk : writeDisk)(disk, path, progress.update.bind(progress));
    return `${action === 'read' ? 'Read' : 'Wrote'} ${formatBytes(size)} at ${progress.rate(size)}`;
  } finally {
    progress.clear();
  }
}

function chooseJob(action: 'info' | 'read' | 'write', file: string | undefined): Job {
  if (action === 'info') {
    if (file !== undefined) throw new Error('info takes no file');
    return info;
  }
  if (!file) throw new Error(`${action} needs a file`);
  // npm runs a script in the package's folder, but the name was typed where npm was started.
  const folder = process.env.npm_lifecycle_event === 'example:iscsi' ? process.env.INIT_CWD : undefined;
  return (disk) => copy(disk, action, resolve(folder ?? '', file));
}

async function runSession(stack: Stack, address: DiskAddress, signal: AbortSignal, job: Job): Promise<void> {
  const connection = await Connection.open(stack, { ...address, signal });
  const session = new Session(connection, await login(connection, address.target));
  try {
    console.log(await job(await Disk.open(session, address.lun), session));
  } finally {
    // The job has succeeded or failed by now, and a bad goodbye changes neither.
    if (connection.failure === null) await session.logout().catch(report);
  }
}

async function runOnTap(address: DiskAddress, job: Job): Promise<void> {
  const stack = new Stack();
  const stop = new AbortController();
  stack.on('error', (error) => stop.abort(error));
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => stop.abort(new Error(`stopped by ${name}`)));
  try {
    const [host, own, length] = isIPv6(address.host) ? [HOST_IPV6, STACK_IPV6, 64] : [HOST_ADDRESS, STACK_ADDRESS, 24];
    const device = tap({ name: 'tap0', hostAddress: `${host}/${length}` });
    await stack.attach(device, { address: `${own}/${length}`, gateway: host });
    await runSession(stack, address, stop.signal, job);
  } finally {
    await stack.close();
  }
}

function report(error: unknown): void {
  const { message, cause } = error as Error & { cause?: { address?: string } };
  console.error(`iscsi: ${message}`);
  const address = cause?.address ?? '';
  if (address.startsWith('127.') || [STACK_ADDRESS, STACK_IPV6, '::1'].includes(address)) {
    const machine = isIPv6(address) ? `[${HOST_IPV6}]` : HOST_ADDRESS;
    console.error(`That address is the stack itself. From there, this machine is ${machine}.`);
  }
}

// Otherwise this signal opens Node's inspector, to any local user, in a process that runs as root.
process.on('SIGUSR1', () => undefined);

await program
  .name('npm run example:iscsi --')
  .description(`Reads or writes an iSCSI disk, from a stack at ${STACK_ADDRESS} on tap0.`)
  .argument('<url>', `${URL_FORM}; this machine is ${HOST_ADDRESS} or [${HOST_IPV6}]`)
  .addArgument(new Argument('<action>', 'what to do').choices(['info', 'read', 'write']))
  .argument('[file]', 'read copies the whole disk to it; write copies it to the start of the disk')
  .showHelpAfterError()
  .action((url: string, action: 'info' | 'read' | 'write', file?: string) =>
    runOnTap(parseUrl(url), chooseJob(action, file)),
  )
  .parseAsync()
  .catch((error: unknown) => {
    report(error);
    process.exitCode = 1;
  });
