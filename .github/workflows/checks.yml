# This workflow has never run on GitHub. Its make targets have run on Debian, x86-64.
# Nothing in the project has run on macOS or Windows, so expect those two jobs to fail at first.
# `make test-system` needs Debian's own kernel package, and is left to .ci/run.
name: checks
on: [push, pull_request]
permissions:
  contents: read
defaults:
  run:
    shell: bash
env:
  PYTHON: python
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install the cross-compilers, and choose torch without CUDA
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends gcc-arm-none-eabi gcc-avr avr-libc
          echo "PIP_EXTRA_INDEX_URL=https://download.pytorch.org/whl/cpu" >> "$GITHUB_ENV"
      - name: Install make
        if: runner.os == 'Windows'
        run: command -v make || choco install make --yes
      - run: make test
  docs:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make docs
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/site
