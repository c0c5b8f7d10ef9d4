#!/usr/bin/env bash
# Installs the applications that `make test-applications` tries. The Python ones go under target/test-applications.
set -euo pipefail
cd "$(dirname "$0")/.."
into=target/test-applications

if ! cmp -s tests/applications/requirements.txt $into/installed; then
  echo "Installing Django, SQLAlchemy, Alembic, Optuna and sqlite-vec."
  rm -rf $into
  python3 -m pip install --quiet --disable-pip-version-check --root-user-action=ignore --target $into -r tests/applications/requirements.txt
  cp tests/applications/requirements.txt $into/installed
fi
if ! command -v ogr2ogr >/dev/null || ! ruby -e 'require "logger"; require "active_record"; require "sqlite3"' 2>/dev/null; then
  echo "Installing GDAL and Active Record with apt-get."
  as_root=$([ "$(id -u)" = 0 ] || echo sudo)
  $as_root apt-get update -qq
  $as_root apt-get install -y -qq --no-install-recommends gdal-bin ruby-activerecord ruby-sqlite3
fi
