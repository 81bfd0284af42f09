// The second half of `npm run build`: the command, in a few files. Node takes longer to find and link its 300 modules
// than the command takes to do all else.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { build, type BuildOptions, type Plugin } from 'esbuild';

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

/** The helper that sets namespaces up takes a few functions from large modules, and needs nothing else of them. */
const onlyWhatIsUsed: Plugin = {
  name: 'only-what-is-used',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, () => ({ external: true, sideEffects: false }));
    bundler.onResolve({ filter: /^\..*\.js$/ }, ({ path, resolveDir }) => ({
      path: join(resolveDir, path.replace(/js$/, 'ts')),
      sideEffects: false,
    }));
  },
};

const common: BuildOptions = {
  outdir: OUT,
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'es2023',
  banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
};

rmSync(OUT, { recursive: true, force: true });
await build({ ...common, entryPoints: ['./cli/main.ts'], splitting: true, plugins: [requirePackages] });
await build({
  ...common,
  entryPoints: ['./drivers/linux/namespaces/setup.ts'],
  plugins: [requirePackages, onlyWhatIsUsed],
});
