name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      # The lowest supported versions of numpy and scipy have wheels for this Python.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Tests, lint, types, docs and coverage
        run: bash .ci/run
