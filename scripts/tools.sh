# Shared by the scripts that build for other machines. They run from the top of the checkout.

TOOLS=$PWD/target/packaging-tools

apt_install() {
  dpkg -s "$@" >/dev/null 2>&1 && return
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# Makes maturin, zig, pipx and uv available.
install_packaging_tools() {
  if ! cmp -s packaging/requirements.txt "$TOOLS/installed"; then
    rm -rf "$TOOLS"
    python3 -m pip install --quiet --disable-pip-version-check --root-user-action=ignore --target "$TOOLS" -r packaging/requirements.txt
    cp packaging/requirements.txt "$TOOLS/installed"
  fi
  export PYTHONPATH=$TOOLS PATH=$TOOLS/bin:$PATH
}
