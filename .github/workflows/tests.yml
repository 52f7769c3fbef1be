# This workflow has not been run on GitHub, and the tests have not been run on Windows or macOS.
# .ci/run is the check that every change has passed, on Linux.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install -c constraints.txt -e ".[data,rl,cluster,integrations,dev]"
      - run: mec-eval compare --scenario small --seeds 2
      - run: pytest -n auto --dist worksteal
