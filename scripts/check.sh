#!/usr/bin/env bash
# Make the environment, then run every check. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment ".[dev]" dev
ruff check .
ruff format --check .
mypy
lint-imports --no-cache
pytest --numprocesses 2 "$@"
