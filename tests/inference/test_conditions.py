import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter
from scoringrules import crps_ensemble, crps_normal
from torch import nn

import tsgan_lab
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.extend import GENERATORS, ConditionalGenerator, StepGenerator, normal
from tsgan_lab.inference.conditions import Conditions, FreeRun
from tsgan_lab.randomness import seeded, stream

PRICED = ["data.known_covariates=[price]"]


@pytest.fixture
def conditions_and_series():
    rows, rng = 20_000, stream(0)
    values, known, past = (torch.randn(rows, n, generator=rng) for n in (2, 3, 1))
    series = Series.of(values, known, past)
    with seeded(0):
        conditions = Conditions(Shape(2, 6, 4, (4,), rows, known=3, past=1))
        conditions.fit(series)
        for weights in conditions.parameters():
            nn.init.normal_(weights, std=0.3)
    return conditions.requires_grad_(False), series


def test_the_conditions_are_those_of_the_docstring(conditions_and_series):
    conditions, series = conditions_and_series
    f = (series.features - series.features.mean(0)) / series.features.std(0)
    r, t = series.values - conditions.effect(f), 100
    found = conditions(series.history(torch.tensor([t]), 20), 6, 1)

    def size(lag):
        return (series.values[lag:] - series.values[:-lag]).square().mean(0).sqrt()

    moves = [(r[t - s] - r[t - s - 1]) / size(1) for s in (4, 8, 12)]
    distances = [(r[t - 1] - r[t - s - 1]) / size(s) for s in (4, 8, 12)]
    expected = torch.cat([f[t], *moves, *distances, series.past[t - 1]])
    torch.testing.assert_close(found.conditions[0, 0], expected, atol=1e-3, rtol=0)
    torch.testing.assert_close(found.residuals[0], r[t - 6 : t], atol=1e-3, rtol=0)


@pytest.mark.parametrize("origin", [7, 100])
def test_a_free_run_that_is_fed_the_truth_reads_what_training_reads(conditions_and_series, origin):
    conditions, series = conditions_and_series
    origins, steps = torch.tensor([origin, 300]), 15
    taught = conditions(series.history(origins + steps - 1, 40), 5 + steps, steps)
    run = FreeRun(conditions, series.history(origins, 13), 6, steps, paths=2)
    fed = [run.after(row.repeat(2, 1))[2:] for row in taught.residuals[:, 6:].unbind(1)]
    free = torch.stack([run.start.conditions[:, 0], *fed], 1)
    # The last condition is the past covariate, whose future a free run does not know.
    torch.testing.assert_close(free[..., :-1], taught.conditions[..., :-1])
    torch.testing.assert_close(run.effect, taught.effect)


def shop(days):
    """Sales, and their mean given price and weekday. The noise is white, with an sd of 2."""
    rng, index = np.random.default_rng(0), pd.date_range("2021-01-01", periods=days)
    price = 5 + lfilter([0.8], [1, -0.6], rng.normal(size=days))
    mean = 150 + np.array([0, 0, 2, 4, 9, 15, -18])[index.day_of_week] - 9 * price
    return pd.DataFrame({"sales": mean + 2 * rng.normal(size=days), "price": price}, index), mean


def crps_over_the_true_processes(model, frame, mean, first):
    ours, true = [], []
    for origin in range(first, len(frame) - 7, 7):
        paths = model.forecast(frame[:origin], 7, covariates=frame[["price"]]).samples[..., 0]
        real = frame["sales"].to_numpy()[origin : origin + 7]
        ours.append(crps_ensemble(real, paths.T, estimator="fair"))
        true.append(crps_normal(real, mean[origin : origin + 7], 2.0))
    return np.mean(ours) / np.mean(true)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forgan", "crgan", "mtgan"])
def test_a_papers_model_learns_a_price_effect_and_a_weekday_effect(name, tmp_path):
    frame, mean = shop(1300)
    tsgan_lab.fit(frame[:1000], name, 7, overrides=PRICED).save(tmp_path)
    assert crps_over_the_true_processes(tsgan_lab.load(tmp_path), frame, mean, 1000) < 1.2


@pytest.fixture
def register(monkeypatch):
    """Registers a generator for one test."""
    GENERATORS.get("forgan")
    monkeypatch.setattr(GENERATORS, "_makers", dict(GENERATORS._makers))
    return GENERATORS.register


@pytest.mark.slow
def test_a_plugin_reads_them_with_only_encode_and_draw(register):
    @register("conditional_ar")
    class ConditionalAR(ConditionalGenerator):
        def __init__(self, shape):
            super().__init__(shape, window=1)
            self.head = nn.Linear(shape.columns + self.conditions.width, 2 * shape.columns)

        def encode(self, values, keep):
            return values[:, -keep:]

        def draw(self, state, draws, rng):
            mean, log_sd = self.head(state).chunk(2, -1)
            return mean + log_sd.exp() * normal((draws, *mean.shape), mean, rng)

    frame, mean = shop(1300)
    own = ["~model.generator", "+model.generator={name:conditional_ar}", "trainer.max_steps=800"]
    model = tsgan_lab.fit(frame[:1000], "forgan", 7, overrides=[*PRICED, *own])
    assert crps_over_the_true_processes(model, frame, mean, 1000) < 1.2


def test_a_plain_plugin_still_takes_forgans_place(register):
    @register("plain_walk")
    class PlainWalk(StepGenerator):
        def __init__(self, shape, cell, hidden, noise, increments, carry_state):
            super().__init__(shape)
            self.sd = nn.Parameter(torch.tensor(1e-4))

        def encode(self, values, keep):
            return values[:, -keep:]

        def draw(self, state, draws, rng):
            return state + self.sd * normal((draws, *state.shape), state, rng)

        def sample(self, history, horizon, paths, rng):
            last = history.values[:, -1:]
            return last + self.sd * normal((paths, len(last), horizon, 1), last, rng).cumsum(2)

    sales = shop(200)[0][["sales"]]
    keys = ["model.generator.name=plain_walk", "model.method.name=one_step", "trainer.max_steps=2"]
    forecast = tsgan_lab.fit(sales, "forgan", 3, overrides=keys).forecast()
    assert forecast.samples.mean() == pytest.approx(sales["sales"].iloc[-1], abs=0.5)


@pytest.mark.parametrize("name", ["forgan", "crgan", "mtgan"])
def test_only_the_conditional_form_asks_for_a_future_covariate(name):
    frame, keys = shop(200)[0], [*PRICED, "trainer.max_steps=1", "evaluation.origins=4"]
    with pytest.raises(tsgan_lab.TsganError, match=r"'price'.*2021-07-20"):
        tsgan_lab.fit(frame, name, 3, overrides=keys).forecast()
    assert tsgan_lab.fit(frame, f"{name}_paper", 3, overrides=keys).forecast().samples.size == 300
