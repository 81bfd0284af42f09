// Work of node:crypto and node:zlib on Node's thread pool, which no list of Node's shows. With virtual timers there is
// always a time-out to jump to, so virtual time must wait for it.
import { Transform } from 'node:stream';

interface CryptoJob {
  /** Only a job that is not synchronous has it. */
  ondone?: (...args: unknown[]) => void;
  /** A job of Web Crypto's may give a promise instead. */
  run: () => unknown;
}

interface ZlibHandle {
  /** The input that it is working on. */
  buffer?: unknown;
}

const CRYPTO_JOB = /^(CHECKPRIME|CIPHER|DERIVEBITS|HASH|KEY\w+|PBKDF2|ARGON2|RANDOM\w+|SCRYPT|SIGN|VERIFY)REQUEST$/;

const zlibHandles = new Set<WeakRef<ZlibHandle>>();
let unfinishedJobs = 0;

export function noteResource(type: string, resource: object): void {
  if (type === 'ZLIB') zlibHandles.add(new WeakRef(resource));
  else if (CRYPTO_JOB.test(type)) watch(resource as CryptoJob);
}

export function threadPoolIsBusy(): boolean {
  return unfinishedJobs > 0 || [...zlibHandles].some(isCompressing);
}

function watch(job: CryptoJob): void {
  const { run } = job;
  job.run = () => {
    const { ondone } = job;
    const result = run.call(job);
    if (ondone === undefined && !(result instanceof Promise)) return result;
    unfinishedJobs++;
    if (result instanceof Promise) return result.finally(() => unfinishedJobs--);
    job.ondone = (...args) => {
      unfinishedJobs--;
      ondone?.apply(job, args);
    };
    return result;
  };
}

/** A stream whose output is full keeps its input, and waits for its reader with a `_read` of its own. */
function isCompressing(reference: WeakRef<ZlibHandle>): boolean {
  const handle = reference.deref() ?? {};
  const owner = Object.getOwnPropertySymbols(handle).find(({ description }) => description === 'owner_symbol');
  const stream = owner && (handle as Record<symbol, Transform & { _handle: unknown }>)[owner];
  if (stream === undefined || stream.destroyed || !stream._handle) {
    zlibHandles.delete(reference);
    return false;
  }
  return Boolean(handle.buffer) && stream._read === Transform.prototype._read;
}
