// Packages that keep one pool of connections for the whole process, where the program cannot see it.
import { createRequire } from 'node:module';
import { patchInUse } from './patch.js';
import { patchAgentClass, patchMockAgentClass } from './undici.js';

const PATCHES: [file: RegExp, apply: (exports: object) => void][] = [
  [/[\\/]undici[\\/]lib[\\/](dispatcher[\\/])?agent\.js$/, patchAgentClass],
  [/[\\/]undici[\\/]lib[\\/]mock[\\/]mock-agent\.js$/, patchMockAgentClass],
  // As the option grpc.use_local_subchannel_pool does.
  [
    /[\\/]grpc-js[\\/]build[\\/]src[\\/]subchannel-pool\.js$/,
    (exports) => patchInUse(exports, 'getSubchannelPool', (_context, { proceed }) => proceed([false])),
  ],
];

const seen = new WeakSet<NodeJS.Module>();

/** Those that have been loaded since the last call. */
export function patchPackages(): void {
  for (const module of Object.values(createRequire(process.execPath).cache)) {
    if (!module?.loaded || seen.has(module)) continue;
    seen.add(module);
    PATCHES.find(([file]) => file.test(module.id))?.[1](module.exports as object);
  }
}
