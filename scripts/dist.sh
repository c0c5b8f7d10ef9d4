#!/usr/bin/env bash
# Builds an archive, a wheel and an npm package for this system under target/dist. All three hold one binary.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/tools.sh
install_packaging_tools
dist=$PWD/target/dist
data=$PWD/target/wheel-data
rm -rf "$dist" "$data"
mkdir -p "$dist" "$data/scripts"
install -m 755 packaging/git-db "$data/scripts"

build_wheel() {
  local flags=()
  # Zig links against glibc 2.17, whatever this machine has.
  [ "$(uname -s)" = Linux ] && flags=(--zig --compatibility manylinux2014)
  (cd packaging && maturin build --release --out "$dist" ${flags[@]+"${flags[@]}"})
}

# The binary writes the man pages, so the wheel is packed again once they are there.
build_wheel
python3 -m zipfile -e "$dist"/*.whl "$dist/unpacked"
install -m 755 "$dist"/unpacked/*.data/scripts/db "$dist/db"
"$dist/db" --quiet man "$data/data/share/man/man1"
build_wheel

version=$("$dist/db" --version | cut -d' ' -f2)
name=db-$version-$(rustc -vV | sed -n 's/^host: //p')
mkdir "$dist/$name"
cp -R "$dist/db" "$data/data/share/man" README.md LICENSE-* docs "$dist/$name"
ln -s db "$dist/$name/git-db"
tar -czf "$dist/$name.tar.gz" -C "$dist" "$name"

os=$(uname -s | tr '[:upper:]' '[:lower:]')
cpu=$(uname -m | sed 's/x86_64/x64/; s/aarch64/arm64/')
mv "$dist/$name" "$dist/package"
rm "$dist/package/git-db"
cat >"$dist/package/package.json" <<END
{
  "name": "dbsync",
  "version": "$version",
  "private": true,
  "description": "Keeps an ordinary SQLite database in step with a git repository",
  "license": "MIT OR Apache-2.0",
  "os": ["$os"],
  "cpu": ["$cpu"],
  "bin": { "db": "db", "git-db": "db" }
}
END
tar -czf "$dist/dbsync-$version-$os-$cpu.tgz" -C "$dist" package

cd "$dist"
rm -rf db package unpacked
for file in *; do
  if command -v sha256sum >/dev/null; then sha256sum "$file"; else shasum -a 256 "$file"; fi >"$file.sha256"
  echo "Wrote $dist/$file"
done
