#!/usr/bin/env bash
# Builds for a system that this one is not, on Debian: `cross.sh macos` or `cross.sh windows`.
# Debian's Rust comes with the standard library's source, which -Zbuild-std compiles for the target.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/tools.sh

# SQLite's header needs only stdarg.h, which libclang does not find by itself for another target.
BINDGEN_EXTRA_CLANG_ARGS=-I$(cc -print-file-name=include)
export BINDGEN_EXTRA_CLANG_ARGS

cross_cargo() {
  RUSTC_BOOTSTRAP=1 RUSTC=/usr/bin/rustc CARGO_TARGET_DIR=target/cross CARGO_PROFILE_DEV_DEBUG=false \
    /usr/bin/cargo "$@" --locked --bin db -Zbuild-std
}

apt_install rustc-web cargo-web rust-web-src
case "${1:-}" in
  macos)
    # Zig compiles the C. Linking would take Apple's own libraries, so this ends at the types.
    install_packaging_tools
    cat >"$TOOLS/cc-macos" <<'END'
#!/usr/bin/env bash
arguments=()
for argument in "$@"; do
  [[ $argument = --target=* ]] || arguments+=("$argument")
done
exec "$PYTHONPATH/ziglang/zig" cc -target aarch64-macos "${arguments[@]}"
END
    printf '#!/bin/sh\nexec "$PYTHONPATH/ziglang/zig" ar "$@"\n' >"$TOOLS/ar-macos"
    chmod +x "$TOOLS/cc-macos" "$TOOLS/ar-macos"
    CC_aarch64_apple_darwin=$TOOLS/cc-macos AR_aarch64_apple_darwin=$TOOLS/ar-macos \
      cross_cargo check --target aarch64-apple-darwin
    ;;
  windows)
    apt_install gcc-mingw-w64-x86-64 wine wine64
    cross_cargo build --target x86_64-pc-windows-gnu
    built=target/cross/x86_64-pc-windows-gnu/debug
    x86_64-w64-mingw32-gcc -shared -o $built/bcryptprimitives.dll tests/windows/random.c -ladvapi32
    sqlite=$(cargo metadata --locked --format-version 1 | grep -o '[^"]*libsqlite3-sys-[0-9.]*/' | head -1)sqlite3
    x86_64-w64-mingw32-gcc -o $built/application.exe -I"$sqlite" tests/windows/application.c "$sqlite/sqlite3.c"
    tests/windows/under-wine.sh "$PWD/$built"
    ;;
  *)
    echo "Usage: scripts/cross.sh macos|windows" >&2
    exit 2
    ;;
esac
