#!/usr/bin/env bash
# npm run test:docker [-- VITEST-ARGUMENTS]: runs the integration tests in a container.
# DOCKER names the engine, and BASE_IMAGE a Debian image with Node.js to build on.
set -euo pipefail
cd "$(dirname "$0")/.."
docker=${DOCKER:-docker}

if ! command -v "$docker" >/dev/null; then
  echo "There is no $docker: install Docker, or name another engine, as in DOCKER=podman." >&2
  exit 1
fi

"$docker" build --target test --tag tapstack-test ${BASE_IMAGE:+--build-arg "BASE_IMAGE=$BASE_IMAGE"} .

# docs/docker.md says what each is for. Docker's AppArmor profile would forbid the tests' private mounts.
capabilities=(SYS_ADMIN NET_ADMIN NET_RAW NET_BIND_SERVICE SETUID SETGID SETPCAP SETFCAP KILL CHOWN DAC_OVERRIDE MKNOD)
exec "$docker" run --rm --network none --device /dev/net/tun --security-opt apparmor=unconfined --env CI \
  --cap-drop ALL "${capabilities[@]/#/--cap-add=}" tapstack-test "$@"
