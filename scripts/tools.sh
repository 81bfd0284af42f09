#!/usr/bin/env bash
# The system tools that the tests use. Root gets the missing ones installed; anyone else is told their names.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

# PROGRAM:DEBIAN-PACKAGE, as are any arguments
tools=(
  curl:curl
  dig:bind9-dnsutils
  dnsmasq:dnsmasq-base
  ethtool:ethtool
  git:git
  ip:iproute2
  iperf3:iperf3
  mount:mount
  nft:nftables
  openssl:openssl
  ping:iputils-ping
  radvd:radvd
  script:bsdutils
  setpriv:util-linux
  tcpdump:tcpdump
  tgtd:tgt
  "$@"
  traceroute:traceroute
)

missing=()
for tool in "${tools[@]}"; do
  command -v "${tool%:*}" >/dev/null || missing+=("${tool#*:}")
done
((${#missing[@]} > 0)) || exit 0

if [[ $EUID != 0 ]] || ! command -v apt-get >/dev/null; then
  echo "The tests need system tools that are missing. On Debian or Ubuntu:" >&2
  echo "  sudo apt-get install --no-install-recommends ${missing[*]}" >&2
  exit 1
fi

echo "Installing ${missing[*]}" >&2
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
