#!/usr/bin/env bash
# Two clones sync and merge the example database through git, in a temporary directory.
# Usage: demo.sh PATH_TO_DB
set -euo pipefail
PATH=$(cd "$(dirname "$1")" && pwd):$PATH
example=$(cd "$(dirname "$0")/../.stencila-example" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# The demo's git and db know nothing of the user's own settings.
unset DB_REMOTE DB_CACHE_DIR
export GIT_CONFIG_GLOBAL=$scratch/gitconfig GIT_CONFIG_NOSYSTEM=1 GIT_EDITOR=true
printf '[user]\nname = Demo\nemail = demo@example.com\n[init]\ndefaultBranch = main\n[pull]\nrebase = false\n' >gitconfig

step() { printf '\n# %s\n' "$1"; }

# run CLONE COMMAND: shows the command, and runs it there.
run() {
  printf '%s$ %s\n' "$1" "$2"
  (cd "$1" && eval "$2") 2>&1 | sed '/^hint: /d; s/^/  /'
}

# Stands in for the application. It goes through `db`, so the demo needs no sqlite3 shell.
application() {
  printf '%s: the application runs %s\n' "$1" "$2"
  { db -C "$1" export --format sql --output - && echo "$2"; } >edited.sql
  db -C "$1" --quiet import ../edited.sql
}

git init -q --bare origin.git
git clone -q origin.git laptop 2>/dev/null
cp -R "$example" laptop/.stencila

step "The laptop starts from the example workspace, and keeps its data in the git host."
run laptop "db init"
run laptop "db pull"
run laptop "db remote set origin"
run laptop "db sync -m 'Track the database'"

step "The server clones the repository, and gets the same database."
git clone -q origin.git server
run server "db sync"

step "Both change it. Each new event gets the id 13."
application laptop "INSERT INTO events (run_id, detail) SELECT run_id, 'retried' FROM runs WHERE workflow = 'review';"
application server "UPDATE runs SET tokens = 0 WHERE workflow = 'review'; INSERT INTO events (run_id, detail) SELECT run_id, 'archived' FROM runs WHERE workflow = 'publish';"
run laptop "db sync -m 'Retry the review'"
run server "db diff"

step "The second to sync has git merge the rows."
run server "db sync -m 'Archive'"
run laptop "db sync"
run laptop "db query 'SELECT id, workflow, detail FROM events JOIN runs USING (run_id) WHERE id > 12'"
run laptop "db verify"
