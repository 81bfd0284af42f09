// Memory for `data` events. Each needs a Buffer of its own, which only the garbage collector can give back.
//
// Left alone, V8 lets 32 MiB of them pile up, more than the processor's caches hold, and then often collects the whole
// heap. glibc returns that memory to the kernel, and it is faulted in anew. Together that halves the rate of an upload.
import { Buffer } from 'node:buffer';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

type Collect = (options: { type: 'minor' }) => void;

const BYTES_PER_COLLECTION = 12 * 1024 * 1024;

let bytesSinceCollection = 0;
let collect: Collect | undefined;

export function allocateReadBuffer(length: number): Buffer {
  bytesSinceCollection += length;
  if (bytesSinceCollection > BYTES_PER_COLLECTION) {
    bytesSinceCollection = length;
    (collect ??= prepare())({ type: 'minor' });
  }
  return Buffer.allocUnsafe(length);
}

function prepare(): Collect {
  // Once glibc has freed a block this large, it keeps twice as much at hand: M_MMAP_THRESHOLD in mallopt(3).
  Buffer.allocUnsafeSlow(BYTES_PER_COLLECTION * 2);
  return collectorOfNewContext() ?? borrowCollector();
}

/** V8 gives `gc` to the contexts that are made while a flag is set. The program's own contexts never see it. */
function borrowCollector(): Collect {
  setFlagsFromString('--expose-gc');
  const borrowed = collectorOfNewContext();
  setFlagsFromString('--no-expose-gc');
  return borrowed ?? ((): void => undefined);
}

function collectorOfNewContext(): Collect | undefined {
  return runInNewContext('globalThis.gc') as Collect | undefined;
}
