#!/usr/bin/env bash
# npm run test:guests [-- VITEST-ARGUMENTS]: the gateway with QEMU and podman, which are too large for `npm test`. For Debian.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/tools.sh busybox:busybox-static podman:podman qemu-system-x86_64:qemu-system-x86 runc:runc
bash scripts/prepare.sh

# Unpacked and not installed, so that this machine boots as before.
export GUEST_KERNEL=$PWD/node_modules/.cache/guest-kernel
if [[ ! -d $GUEST_KERNEL ]]; then
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  [[ $EUID != 0 ]] || apt-get update -qq
  (cd "$scratch" && apt-get download -qq "$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends/ { print $2; exit }')")
  dpkg-deb --extract "$scratch"/*.deb "$scratch/files"
  mkdir -p "$(dirname "$GUEST_KERNEL")"
  mv "$scratch/files" "$GUEST_KERNEL"
fi
node_modules/.bin/vitest run --project integration --mode guests "$@"
