#!/usr/bin/env bash
# Installs DoltLite and DVC, which the benchmark compares with, under target/bench-tools.
set -euo pipefail
cd "$(dirname "$0")/.."
into=target/bench-tools

if ! cmp -s benches/speed/requirements.txt $into/installed; then
  echo "Installing DoltLite and DVC."
  rm -rf $into
  python3 -m pip install --quiet --disable-pip-version-check --no-warn-conflicts --root-user-action=ignore --target $into -r benches/speed/requirements.txt
  cp benches/speed/requirements.txt $into/installed
fi
