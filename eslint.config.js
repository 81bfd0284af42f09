import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import { importX } from 'eslint-plugin-import-x';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

/** Each layer may import only those after it. */
const LAYERS = ['cli', 'gateway', 'drivers', 'stack', 'mbuf'];
const STACK_LAYERS = ['node', 'dns', 'dhcp', 'tcp', 'udp', 'socket', 'ipv6', 'ipv4', 'ip', 'net', 'core'].map(
  (layer) => `stack/${layer}`,
);
const oneWay = (layers) => layers.slice(1).map((target, index) => ({ target, from: layers.slice(0, index + 1) }));

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  {
    files: ['**/*.ts'],
    ignores: ['test/**', '*.config.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createTypeScriptImportResolver()],
    },
    rules: {
      eqeqeq: 'error',
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { zones: [...oneWay(LAYERS), ...oneWay(STACK_LAYERS)] }],
      // Ports, lengths and counts belong in messages.
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // `() => socket.end()` is how Node callbacks are written.
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  // Its classes describe objects that Node has made.
  { files: ['stack/node/**'], rules: { '@typescript-eslint/no-unsafe-class-instance-assignment': 'off' } },
  { files: ['test/**/*.ts', '*.config.ts'], extends: [typescript.configs.recommended] },
);
