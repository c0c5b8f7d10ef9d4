.PHONY: demo test test-clients test-applications test-dist test-windows check-macos bench dist reference setup

# Builds, then shows two clones syncing and merging through git.
demo: setup
	cargo build --locked
	@scripts/demo.sh "$${CARGO_TARGET_DIR:-target}/debug/db"

test: setup
	@scripts/test-servers.sh
	cargo test --locked

# Wrangler's local D1, libSQL, better-sqlite3, bun:sqlite, Litestream and age.
test-clients: setup
	@scripts/test-clients.sh
	cargo test --locked --test cli clients:: -- --ignored

# Merges what Django, SQLAlchemy, Active Record, Optuna, GDAL and sqlite-vec write.
test-applications: setup
	@scripts/test-applications.sh
	cargo test --locked --test cli applications:: -- --ignored

# For example: make bench ARGS="daily 100"
bench: setup
	@scripts/bench-tools.sh
	cargo bench --locked --bench speed -- $(ARGS)

# An archive, a wheel and an npm package, with their checksums, under target/dist.
dist: setup
	@scripts/dist.sh

# Installs each of those outside the checkout, and runs the demo with it.
test-dist: dist
	@scripts/test-dist.sh

# On Debian: type-checks the program for macOS.
check-macos: setup
	@scripts/cross.sh macos

# On Debian: builds the program for Windows, and runs it under Wine.
test-windows: setup
	@scripts/cross.sh windows

# Rewrites docs/commands.md.
reference: setup
	DB_WRITE_REFERENCE=1 cargo test --locked --test cli docs::

setup:
	@scripts/setup.sh
