#!/usr/bin/env bash
# Runs the Windows build under Wine, in two trees without git, beside an application that stays open.
set -euo pipefail
built=$1
work=$(mktemp -d)
export WINEPREFIX=$built/wine WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=' LC_ALL=C.UTF-8
trap 'wineserver -k || true; rm -rf "$work"' EXIT

db() { (cd "$work/$1" && shift && wine "$built/db.exe" "$@" </dev/null); }
sql() { (cd "$work/$1" && wine "$built/application.exe" app.db <<<"$2" >/dev/null); }
hand_over() { cp "$work/$1"/.stencila/db.{json,toml} "$work/$2/.stencila"; }

# Has the open application run some SQL, and checks its answer.
expect() {
  local answer
  echo "$1" >&"${application[1]}"
  read -r answer <&"${application[0]}"
  [ "${answer%$'\r'}" = "$2" ] || { echo "$1 gave '$answer', not '$2'" >&2; exit 1; }
}

for mode in WAL DELETE; do
  ann="ann é $mode" bob="bob $mode"
  mkdir -p "$work/$ann" "$work/$bob/.stencila"
  sql "$ann" "PRAGMA journal_mode = $mode; CREATE TABLE notes (id INTEGER PRIMARY KEY AUTOINCREMENT, body); INSERT INTO notes (body) VALUES ('first'), (randomblob(5000000))"
  db "$ann" init --path app.db --remote "../store $mode"
  db "$ann" push -m First
  hand_over "$ann" "$bob"
  db "$bob" pull
  db "$bob" verify

  coproc application { cd "$work/$bob" && wine "$built/application.exe" app.db; }
  expect "INSERT INTO notes (body) VALUES ('bob')" ""
  sql "$ann" "INSERT INTO notes (body) VALUES ('ann')"
  db "$ann" push
  hand_over "$ann" "$bob"
  db "$bob" pull
  expect "SELECT id, body FROM notes WHERE id > 2" "3;ann;4;bob;"

  db "$ann" key new
  sql "$ann" "ALTER TABLE notes ADD stars DEFAULT 5"
  db "$ann" push
  hand_over "$ann" "$bob"
  db "$bob" pull
  expect "SELECT sum(stars) FROM notes" "20;"

  expect "CREATE INDEX by_stars ON notes (stars)" ""
  db "$bob" push
  db "$bob" verify
  hand_over "$bob" "$ann"
  db "$ann" pull
  db "$ann" verify
  expect "DELETE FROM notes" ""
  db "$bob" reset
  expect "SELECT count(*) FROM notes; PRAGMA integrity_check" "4;ok;"
  exec {application[1]}>&-
  wait
done
echo "Push, pull, verify and reset work under Wine."
