from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import tsgan_lab
from tsgan_lab.data.dataset import DataSettings, make_dataset
from tsgan_lab.report.evidence import Evidence
from tsgan_lab.report.sections.synthetic_checks import synthetic_checks


def section_for(frame, free_run):
    def simulate(origin, length, paths, seed):
        return np.stack([free_run(frame.to_numpy()[:length])] * paths)

    evidence = SimpleNamespace(
        dataset=make_dataset(frame, DataSettings(horizon=2)),
        model=SimpleNamespace(known_covariates=()),
        predictor=SimpleNamespace(simulate=simulate),
        test=SimpleNamespace(seed=0),
    )
    return synthetic_checks(evidence)


def test_a_model_that_replays_its_training_rows_is_warned_of(hourly):
    section = section_for(hourly(columns=3), lambda rows: rows)
    assert "copying" in section.warnings[0]
    assert "privacy guarantee" in section.blocks[0]


def test_a_sound_model_on_data_with_gaps_gets_no_warning(hourly):
    section = section_for(hourly(gaps=0.4), lambda rows: hourly(len(rows), seed=1).to_numpy())
    assert section.warnings == []
    assert section.metrics["sd_ratio"]["synthetic"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("factor", [1e30, np.inf, np.nan])
def test_a_free_run_that_blows_up_is_reported_and_not_scored(factor, hourly):
    section = section_for(hourly(), lambda rows: rows * factor)
    assert section.metrics == {"blew_up": True}
    assert "'meter 0' blew up" in section.warnings[0]


def test_constant_or_very_short_data_is_skipped_with_the_reason(hourly):
    for frame in (hourly() * 0, hourly(rows=40)):
        assert "20 later" in section_for(frame, lambda rows: rows).metrics["skipped"]


def test_a_run_that_strays_only_late_in_the_year_is_warned_of():
    days = pd.date_range("2015", periods=1300)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1300, 400)), days).rename(
        columns=str
    )
    # Of so wide a table, only 100 steps are compared in detail.
    section = section_for(
        frame, lambda rows: rows[::-1] + 50 * (np.arange(len(rows)) > 300)[:, None]
    )
    assert "Within 365 steps" in section.warnings[0]
    assert section.metrics["sd_ratio"]["synthetic"] == pytest.approx(1, abs=0.1)
    assert section.metrics["mean_shift"]["synthetic"] == pytest.approx(50 * 64 / 365, rel=0.15)
    assert section.metrics["mean_shift"]["real"] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("known", "steps"), [([], 365), (["price"], 50)])
def test_runs_outlast_the_data_but_not_its_known_covariates(known, steps):
    days = pd.date_range("2015", periods=200)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), days, ["sales", "price"])
    model = tsgan_lab.fit(frame, "linear", 7, overrides=[f"data.known_covariates={known}"])
    dataset = make_dataset(
        frame, DataSettings(horizon=7, known_covariates=known, split=(150, 25, 25))
    )
    evidence = Evidence(dataset, {"linear": model._fitted}, SimpleNamespace(seed=0), {})
    assert f"free runs of {steps} steps" in synthetic_checks(evidence).blocks[0]
