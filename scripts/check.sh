#!/usr/bin/env bash
# Make the environment, then run the linters and the quick tests; with --all, the slow tests too.
# Other arguments go to pytest.
set -euo pipefail
tier="not slow"
if [ "${1:-}" = --all ]; then
    tier="slow or not slow"
    shift
fi
source "$(dirname "$0")/environment.sh"
use_environment ".[dev]" dev
ruff check .
ruff format --check .
lint-imports --no-cache
# Tests start many interpreters, and each would compile the package where Python keeps no bytecode.
python -m compileall -q tsgan_lab
mypy &
types=$!
tests=0
pytest --numprocesses 2 --dist worksteal -m "$tier" "$@" || tests=$?
wait "$types" || { echo "mypy failed: its errors are above." >&2; exit 1; }
exit "$tests"
