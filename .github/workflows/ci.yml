name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read

jobs:
  checks:
    name: Lint, tests and wheels
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      KINELIVE_CHROMIUM: google-chrome
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # tests/releases runs the first release
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y mosquitto
      - run: pip install -c constraints.txt -e ".[dev]"
      - run: ruff check . && ruff format --check . && mypy && lint-imports
      - run: npm ci && npm run check
      - run: python scripts/wheels.py
      # The reference data is not part of the project, so its tests must be allowed to skip.
      - run: env -u CI python -m pytest -q -n 2 --dist loadfile

  smoke:
    name: Smoke test
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, macos-15-intel, windows-2025]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install --only-binary=":all:" -c constraints.txt .
      - run: python scripts/smoke.py
