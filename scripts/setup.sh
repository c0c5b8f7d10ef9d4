#!/usr/bin/env bash
# Makes sure that the machine has what the build needs besides Rust: git, a C compiler and libclang.
set -euo pipefail

has_libclang() {
  [ -n "${LIBCLANG_PATH:-}" ] && return
  local file
  for file in /usr/lib/llvm-*/lib/libclang.so /usr/lib*/libclang.so /usr/local/lib/libclang.so \
    /Library/Developer/CommandLineTools/usr/lib/libclang.dylib \
    /Applications/Xcode.app/Contents/Developer/Toolchains/*/usr/lib/libclang.dylib; do
    [ -e "$file" ] && return
  done
  return 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

if ! command -v cargo >/dev/null; then
  echo "Rust is missing. Install it from https://rustup.rs, then run this again." >&2
  exit 1
fi
if has_libclang && command -v cc >/dev/null && command -v git >/dev/null; then
  exit 0
fi

echo "Installing libclang, a C compiler and git."
if command -v apt-get >/dev/null; then
  as_root apt-get update -qq && as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq libclang-dev gcc git && exit 0
elif command -v dnf >/dev/null; then
  as_root dnf install -y clang-devel gcc git && exit 0
elif command -v pacman >/dev/null; then
  as_root pacman -S --needed --noconfirm clang gcc git && exit 0
fi

cat >&2 <<'END'
Could not install them. Run the line for your system, then run this again:
  Debian, Ubuntu   sudo apt-get install libclang-dev gcc git
  Fedora           sudo dnf install clang-devel gcc git
  Arch             sudo pacman -S clang gcc git
  macOS            xcode-select --install
If libclang is in an unusual place, set LIBCLANG_PATH to its directory.
END
exit 1
