name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: Python ${{ matrix.python }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
        include:
          - python: "3.13"
            options: --coverage
    env:
      ZGOLLUM_BROWSER: /usr/bin/google-chrome  # It comes with the runner.
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install LaTeX, for the tests of tables
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends texlive-latex-base
      - run: .ci/run ${{ matrix.options }}
      - name: Show the coverage
        if: matrix.options == '--coverage'
        run: pipx run coverage report --format=markdown >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v5
        if: matrix.options == '--coverage'
        with:
          name: coverage
          path: htmlcov
