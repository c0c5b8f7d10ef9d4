#!/usr/bin/env bash
# Builds target/dist/db-VERSION-TARGET.tar.gz, so that CI jobs need not compile.
set -euo pipefail
cd "$(dirname "$0")/.."
target=${CARGO_TARGET_DIR:-target}

cargo build --locked --release
name=db-$("$target/release/db" --version | cut -d' ' -f2)-$(rustc -vV | sed -n 's/^host: //p')
rm -rf "$target/dist/$name" && mkdir -p "$target/dist/$name"
cp "$target/release/db" README.md LICENSE-* "$target/dist/$name"
cd "$target/dist"
tar -czf "$name.tar.gz" "$name"
if command -v sha256sum >/dev/null; then sha256sum "$name.tar.gz"; else shasum -a 256 "$name.tar.gz"; fi >"$name.tar.gz.sha256"
echo "Wrote $PWD/$name.tar.gz"
