# NOT YET RUN. The scripts that it calls have been run on x86-64 Linux, and nothing else here has.
#
# A tag such as v0.2.0 builds the packages and attaches them to a draft release. Nothing goes to PyPI or npm.
name: release
on:
  push:
    tags: ["v*"]

jobs:
  unix:
    strategy:
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: rustup default stable
      - run: make test-dist
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.os }}
          path: target/dist/*

  windows:
    runs-on: windows-2025
    steps:
      - uses: actions/checkout@v4
      - run: rustup default stable
      - run: cargo build --locked --release
      - run: scripts/demo.sh target/release/db.exe
        shell: bash
      - run: Compress-Archive target/release/db.exe, target/release/git-db.exe, README.md, LICENSE-* "db-$env:GITHUB_REF_NAME-windows-x64.zip"
      - uses: actions/upload-artifact@v4
        with:
          name: windows
          path: db-*.zip

  draft:
    needs: [unix, windows]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: packages
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --draft --repo "$GITHUB_REPOSITORY" packages/*
        env:
          GH_TOKEN: ${{ github.token }}
