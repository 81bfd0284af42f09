// The second half of `npm run build`: the command, in a few files. Node takes longer to find and link its 300 modules
// than the command takes to do all else.
import { rmSync } from 'node:fs';
import { build, type Plugin } from 'esbuild';

const OUT = 'dist/cli';

/** To import a CommonJS package, Node first scans its source for the names that it exports. */
const requirePackages: Plugin = {
  name: 'require-packages',
  setup(bundler) {
    bundler.onResolve({ filter: /^[\w@][^:]*$/ }, ({ path, namespace }) =>
      namespace === 'package' ? { external: true } : { path, namespace: 'package' },
    );
    bundler.onLoad({ filter: /./, namespace: 'package' }, ({ path }) => ({
      contents: `module.exports = require('${path}');`,
    }));
  },
};

rmSync(OUT, { recursive: true, force: true });
await build({
  entryPoints: { main: './cli/main.ts', setup: './drivers/linux/namespaces/setup.ts' },
  outdir: OUT,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'es2023',
  banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
  plugins: [requirePackages],
});
