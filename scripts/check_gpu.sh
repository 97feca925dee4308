#!/usr/bin/env bash
# Train and sample every model on this machine's GPU. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment ".[dev]" dev
# Without a GPU the tests would all be skipped, which would look like a pass.
python -c '
from tsgan_lab.inference.devices import best_kind
raise SystemExit("PyTorch finds no GPU: see docs/install.md." if best_kind() == "cpu" else 0)'
pytest tests/devices -k real "$@"
