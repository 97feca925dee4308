#!/usr/bin/env bash
# Make the environment, then train. Arguments go to `python -m tsgan_lab.train`.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment . base
exec python -m tsgan_lab.train "$@"
