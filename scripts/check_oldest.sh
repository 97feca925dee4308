#!/usr/bin/env bash
# With the oldest versions that pyproject.toml allows, open the stored models and make a short
# default run. It needs Python 3.11, for which those versions have wheels, and about 7 GB.
# The environment is kept in the folder that is named, by default .venv-oldest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
venv=${1:-.venv-oldest}
enter_venv "$venv"
echo "*" > "$venv/.gitignore"
python scripts/constraints.py oldest > "$venv/oldest.txt"
python -m pip install --quiet --disable-pip-version-check --no-compile \
    --constraint "$venv/oldest.txt" --editable . pytest
python -m pytest --quiet tests/test_release.py -k "test_a_stored"
run=$(mktemp -d)
trap 'rm -rf "$run"' EXIT
python -m tsgan_lab.train trainer.max_steps=50 data.source.days=90 evaluation.origins=20 \
    evaluation.one_step_origins=200 "hydra.run.dir=$run/run" | tee "$run/printed"
# A section of the report that fails is left out with a warning, and fails no run.
if grep -q "could not be made" "$run/printed"; then exit 1; fi
python -m tsgan_lab.forecast "run=$run/run" "output=$run/paths.parquet" "plot=$run/fan.png"
echo "The oldest versions work."
