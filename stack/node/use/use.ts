// `stack.use`. This folder is the only code that changes Node's modules, and it does so at the first call. Each patch
// asks which stack is in use, and with none calls what it replaced.
import { syncBuiltinESMExports } from 'node:module';
import { invalidType } from '../../core/errors.js';
import type { Context } from '../context.js';
import { patchHttpAgents } from './http-agents.js';
import { patchInterfaces } from './interfaces.js';
import { patchLookups } from './lookups.js';
import { patchPackages } from './packages.js';
import { patchQueries } from './queries.js';
import { runInContext } from './scope.js';
import { patchSockets } from './sockets.js';
import { guardUndiciPools, patchFetch } from './undici.js';

let isPatched = false;

export function use<T>(context: Context, task: () => T): T {
  if (typeof task !== 'function') throw invalidType('task', 'a function', task);
  if (!isPatched) {
    isPatched = true;
    patchSockets();
    patchLookups();
    patchQueries();
    patchInterfaces();
    patchHttpAgents();
    guardUndiciPools();
    syncBuiltinESMExports();
  }
  // The program may have loaded more since the last call.
  patchFetch();
  patchPackages();
  return runInContext(context, task);
}
