#!/usr/bin/env bash
# Installs the dependencies and builds dist/, each only if it is out of date.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! node -e 'const [major, minor] = process.versions.node.split("."); process.exit(major * 100 + +minor < 2019 ? 1 : 0)'; then
  echo "tapstack needs Node.js 20.19 or later, and this is $(node --version)." >&2
  exit 1
fi

# No dependency needs an install script, and our own would build a second time.
flags=(--include=dev --ignore-scripts --no-audit --no-fund)
if [[ ! -e node_modules/.package-lock.json ]]; then
  npm ci "${flags[@]}" >&2
elif [[ package-lock.json -nt node_modules/.package-lock.json ]]; then
  npm install --no-save "${flags[@]}" >&2
fi

# tsc writes dist/ even when it fails, so success has a mark of its own.
built=node_modules/.tapstack-built
sources=(index.ts mbuf stack drivers gateway cli scripts/bundle.ts tsconfig.json tsconfig.build.json)
if [[ ! -e $built || ! -e dist/cli/main.js || -n $(find "${sources[@]}" -newer $built) ]]; then
  npm run build >&2
  touch $built
fi
