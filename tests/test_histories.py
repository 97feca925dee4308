"""Simulated histories with spikes, gaps, caps and breaks. `expected.json` has the right answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsgan_lab

FOLDER = Path(__file__).parent / "cases" / "histories"
CASES = json.loads((FOLDER / "expected.json").read_text())

# Each takes the paths [path, step] and the truth [step].
MEASURES = {
    "mae": lambda paths, truth: np.abs(np.median(paths, 0) - truth).mean(),
    "worst": lambda paths, truth: np.abs(np.median(paths, 0) - truth).max(),
    "width": lambda paths, _: np.ptp(np.quantile(paths, [0.05, 0.95], axis=0), axis=0).mean(),
    "median_at_peak": lambda paths, truth: np.median(paths[:, np.argmax(truth)]),
    "first_median": lambda paths, _: np.median(paths[:, 0]),
    "mean": lambda paths, _: paths.mean(),
    "sd": lambda paths, _: paths.std(0).mean(),
    "min": lambda paths, _: paths.min(),
    "max": lambda paths, _: paths.max(),
    "zero_share": lambda paths, _: (paths == 0).mean(),
    "falling_steps": lambda paths, _: (np.diff(paths) < 0).mean(),
}


def measured(name, model):
    """The case's checks, as the model meets them."""
    case = CASES[name]
    if case["read"] is None:  # a long table, with its ids
        table = pd.read_csv(FOLDER / name)
    else:
        table = tsgan_lab.read_series(FOLDER / name, **case["read"])
    if name == "constant_column.csv":  # the reader leaves it out as an id, and a model must bear it
        table = tsgan_lab.read_series(FOLDER / name, columns=["kwh", "meter"])
    unseen = case.get("fit_without")
    train = table[~table.eq(unseen).any(axis=1)] if unseen else table
    fitted = tsgan_lab.fit(train, model, case["horizon"], overrides=case["overrides"])
    if case["call"] == "fit":
        return {"members": len(fitted.columns)}
    forecast = fitted.forecast(table, paths=400)
    names = [label.removesuffix("]").rpartition("[")[2] for label in forecast.columns]
    paths = forecast.samples[..., names.index(case["column"])]
    return {check: MEASURES[check](paths, case.get("truth")) for check in case["checks"]}


@pytest.mark.parametrize("model", ["linear", pytest.param("pathgan", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", sorted(CASES))
def test_a_history_gets_the_right_forecast(name, model):
    case = CASES[name]
    for check, value in measured(name, model).items():
        least, most = case["checks"][check]
        assert least is None or value >= least, f"{check}: {case['right']}"
        assert most is None or value <= most, f"{check}: {case['right']}"
