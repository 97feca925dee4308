import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import tsgan_lab
from tsgan_lab.inference import storage
from tsgan_lab.methods.baselines.climatology import Climatology
from tsgan_lab.methods.crgan.networks import CRGANGenerator

QUICK = [
    "data.horizon=4",
    "baselines=[]",
    "evaluation.origins=12",
    "evaluation.one_step_origins=12",
]
QUICK += ["~report.sections", "+report.sections={}", "data=file", "data.path=data.csv"]


@pytest.fixture
def late_effect():
    """A covariate that first acts in the last 100 rows, so only those rows can teach it."""
    rng = np.random.default_rng(0)
    offer = (rng.random(1004) < 0.4) * (np.arange(1004) >= 900)
    sales = (100 + 30 * offer + rng.normal(size=1004)).round(6)
    sales[-4:], offer[-4:] = np.nan, [1, 0, 1, 0]
    return pd.DataFrame({"sales": sales, "offer": offer * 1.0}, pd.date_range("2020", periods=1004))


def lift(model):
    return model.forecast().mean()["sales"] @ np.array([0.5, -0.5, 0.5, -0.5])


@pytest.mark.parametrize("name", ["linear", "pathgan"])
def test_fit_learns_the_validation_rows_unless_told_not_to(late_effect, name):
    keys = ["data.known_covariates=[offer]", "trainer.max_steps=5"]
    assert lift(tsgan_lab.fit(late_effect, name, 4, overrides=keys)) == pytest.approx(30, rel=0.2)
    never = tsgan_lab.fit(late_effect, name, 4, overrides=[*keys, "trainer.refit=never"])
    assert abs(lift(never)) < 3


def test_a_run_saves_a_model_of_all_rows_and_scores_one_without_the_test(late_effect, command):
    late_effect.to_csv("data.csv", index_label="day")
    keys = [*QUICK, "model=linear", "data.known_covariates=[offer]"]
    command("train", *keys, "hydra.run.dir=own")
    command("train", *keys, "data.split=[0.7,0.1,0.2]", "hydra.run.dir=typed")
    command("evaluate", "run=own", "output=again")
    assert lift(tsgan_lab.load("own")) == pytest.approx(30, rel=0.2)
    assert abs(lift(tsgan_lab.load("typed"))) < 3
    scores = [
        json.loads(Path(run, "metrics.json").read_text()) for run in ("own", "typed", "again")
    ]
    crps = [each["test"]["linear"]["horizon"]["crps"] for each in scores]
    assert crps[0] == crps[1] == crps[2] > 3


def test_test_rows_change_no_validation_score_and_no_scored_weight(hourly, command):
    weights, scores = [], []
    for run, factor in (("plain", 1), ("changed", 3)):
        frame = hourly(300)
        frame.iloc[240:] *= factor
        frame.to_csv("data.csv", index_label="time")
        command("train", *QUICK, "model=forgan", "trainer.max_steps=10", f"hydra.run.dir={run}")
        saved = storage.load(Path(run))
        assert (saved.earlier.learnt_rows, saved.learnt_rows) == (240, 300)
        weights.append([model.sampler.output.weight.tolist() for model in (saved.earlier, saved)])
        scores.append(json.loads(Path(run, "metrics.json").read_text())["validation"]["forgan"])
    assert scores[0]["horizon"]["crps"] == scores[1]["horizon"]["crps"]
    assert weights[0][0] == weights[1][0] and weights[0][1] != weights[1][1]


@pytest.mark.slow
def test_a_fitted_model_is_evaluated_only_on_rows_that_the_scored_weights_did_not_learn(
    hourly, command
):
    hourly(400).to_csv("data.csv", index_label="time")
    tsgan_lab.fit("data.csv", "seasonal_naive", 4).save("model")
    command("evaluate", "run=model", "input=data.csv", "output=check")
    assert json.loads(Path("check/metrics.json").read_text())["origins"]["test"][0] == 340
    with pytest.raises(SystemExit, match="has learnt these test rows"):
        command("evaluate", "run=model", "input=data.csv", "split=[100,0,100]")


def test_the_refitted_weights_are_recalibrated_on_the_rows_that_they_added(monkeypatch):
    calls = []
    monkeypatch.setattr(
        CRGANGenerator,
        "recalibrate",
        lambda self, series, first: calls.append((self, first, len(series))),
    )
    series = pd.Series(np.random.default_rng(0).normal(size=400))
    keys = ["trainer.max_steps=5", "model.calibration=never"]
    model = tsgan_lab.fit(series, "crgan", 4, overrides=keys)
    assert calls == [(model._fitted.sampler, 340, 400)]


@pytest.mark.parametrize("width_after_refit", [0.5, 1.5])
def test_the_saved_bands_hold_whatever_the_refit_does_to_the_width(monkeypatch, width_after_refit):
    """White noise of sd 3, and a sampler that is too narrow, and changes on more rows."""

    def initialise(self, train):
        self.pool = torch.tensor([[0.6 if len(train) < 4000 else width_after_refit]])

    def sample(self, history, horizon, paths, rng):
        return self.pool * torch.randn(paths, len(history.values), horizon, 1, generator=rng)

    monkeypatch.setattr(Climatology, "initialise", initialise)
    monkeypatch.setattr(Climatology, "sample", sample)
    noise = pd.DataFrame({"noise": 3 * np.random.default_rng(0).normal(size=4000)})
    keys = ["model.calibration=auto", "model.transforms=[{name:standard}]"]
    model = tsgan_lab.fit(noise, "climatology", 4, overrides=keys)
    assert model.forecast(paths=4000).samples.std() == pytest.approx(3, rel=0.1)
