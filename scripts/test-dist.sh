#!/usr/bin/env bash
# Installs each package of `make dist` outside the checkout, and runs the demo with it.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/tools.sh
install_packaging_tools
dist=$PWD/target/dist
demo=$PWD/scripts/demo.sh
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export PIPX_HOME=$work/pipx PIPX_BIN_DIR=$work/pipx-bin PIPX_MAN_DIR=$work/pipx-man UV_CACHE_DIR=$work/uv-cache
export npm_config_cache=$work/npm-cache npm_config_update_notifier=false

# check NAME DIR: runs the demo with the `db` in DIR, and `git db` too.
check() {
  "$demo" "$2/db" | tail -1 | grep -q "matches the manifest exactly"
  PATH=$2:$PATH git db pull -h | grep -q "Usage: git db pull"
  echo "$1 works."
}

mkdir archive
tar -xzf "$dist"/db-*.tar.gz --strip-components=1 -C archive
check "The archive" "$work/archive"
test -s archive/man/man1/git-db.1
if [ "$(uname -s)" = Linux ]; then
  newest=$(grep -ao 'GLIBC_2\.[0-9]*' archive/db | sort -t. -k2 -n | tail -1)
  [ "${newest#*.}" -le 17 ] || { echo "The binary needs $newest." >&2; exit 1; }
fi

python3 -m pipx install --quiet "$dist"/*.whl
check pipx "$PIPX_BIN_DIR"
test -s "$PIPX_MAN_DIR/man1/db.1"

# The runners put the program on the PATH of the command that they are given.
check uvx "$(uvx --quiet --offline --from "$dist"/*.whl python -c 'import sys; print(sys.prefix)')/bin"
uvx --quiet --offline --from "$dist"/*.whl db --version
check npx "$(dirname "$(npx --yes --offline --package "$dist"/*.tgz --call 'command -v db')")"
