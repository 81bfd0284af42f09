// Which stack the running code is using, if any.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Context } from '../context.js';

/** It costs nothing until its first `run`. */
const storage = new AsyncLocalStorage<Context | undefined>();

export function contextInUse(): Context | undefined {
  return storage.getStore();
}

export function runInContext<T>(context: Context | undefined, task: () => T): T {
  return context === contextInUse() ? task() : storage.run(context, task);
}

/** For what must reach the host's own network, whoever has called it. */
export function outsideUse<T>(task: () => T): T {
  return runInContext(undefined, task);
}
