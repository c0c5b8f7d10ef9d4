#!/usr/bin/env bash
# Installs the servers that the tests of network remotes start, under target/test-servers.
set -euo pipefail
cd "$(dirname "$0")/.."
pins=tests/servers
into=target/test-servers

has_python() {
  python3 -c 'import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

has_node() {
  command -v npm >/dev/null && node -e 'process.exit(parseInt(process.versions.node) >= 18 ? 0 : 1)' 2>/dev/null
}

has_ssh() {
  command -v ssh >/dev/null && command -v ssh-keygen >/dev/null
}

has_git_lfs() {
  git lfs version >/dev/null 2>&1
}

has_sshd() {
  [ -x /usr/sbin/sshd ]
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# need CHECK DESCRIPTION DEBIAN_PACKAGE...
need() {
  local check=$1 what=$2
  shift 2
  "$check" && return
  if command -v apt-get >/dev/null; then
    echo "Installing $*."
    { as_root apt-get update -qq && as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@"; } || true
  fi
  "$check" && return
  echo "The test servers need $what (on Debian: $*). Install that, then run this again." >&2
  exit 1
}

# Each half ends by keeping a copy of its pins, so an interrupted or outdated one is done again.
if ! cmp -s $pins/requirements.txt $into/python/installed || ! $into/python/bin/python -c '' 2>/dev/null; then
  need has_python "Python 3.11 or later, with venv" python3 python3-venv
  echo "Installing moto and WsgiDAV."
  rm -rf $into/python
  python3 -m venv $into/python
  $into/python/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile -r $pins/requirements.txt
  cp $pins/requirements.txt $into/python/installed
fi

need has_git_lfs "Git LFS" git-lfs
need has_ssh "an OpenSSH client" openssh-client
if ! has_sshd && [ -d /etc/ssh ]; then
  # This file keeps Debian from starting the service. The tests run sshd themselves, on loopback.
  as_root touch /etc/ssh/sshd_not_to_be_run
fi
need has_sshd "an OpenSSH server" --no-install-recommends openssh-server
# Run by root, sshd insists on this directory, which only its service would make.
if [ "$(id -u)" = 0 ]; then mkdir -p /run/sshd; fi

need has_node "Node.js 18 or later, with npm" nodejs npm
if ! cmp -s $pins/package-lock.json $into/node/installed; then
  echo "Installing Azurite."
  mkdir -p $into/node
  cp $pins/package.json $pins/package-lock.json $into/node
  (cd $into/node && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error)
  cp $pins/package-lock.json $into/node/installed
fi
