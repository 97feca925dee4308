#!/usr/bin/env bash
# Make the environment, then run the linters and the quick tests; with --all, also the manual, the
# slow tests, and the quick tests of the data and the stored models on pandas 2.2.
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
[ "$tier" = "not slow" ] || mkdocs build --strict
# Tests start many interpreters, and each would compile the package where Python keeps no bytecode.
python -m compileall -q tsgan_lab
mypy &
types=$!
tests=0
pytest --numprocesses 2 --dist worksteal -m "$tier" "$@" || tests=$?
if [ "$tier" != "not slow" ] && [ $# -eq 0 ]; then
    (
        use_pandas_2 || exit
        pytest --numprocesses 2 --dist worksteal -m "not slow" \
            tests/data tests/test_cases.py tests/test_release.py
    ) || tests=$?
fi
wait "$types" || { echo "mypy failed: its errors are above." >&2; exit 1; }
exit "$tests"
