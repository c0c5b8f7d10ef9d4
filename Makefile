.PHONY: setup test

setup:
	@scripts/setup.sh

test: setup
	@scripts/test-servers.sh
	cargo test --locked
