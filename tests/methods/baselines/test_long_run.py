"""Long runs and tails, under marginals with known faults and under the real ones."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import tsgan_lab
from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.inference.blow_up import overshoot
from tsgan_lab.methods.baselines.climate import Climate
from tsgan_lab.methods.baselines.copula.gaussian import GaussianCopula
from tsgan_lab.methods.baselines.copula.residuals import Residuals
from tsgan_lab.methods.baselines.forecaster import CopulaForecaster
from tsgan_lab.methods.baselines.instances import InstanceBatch
from tsgan_lab.methods.baselines.marginals import (
    MarginalForecast,
    Marginals,
    QuantileFunction,
    knot_scores,
)

SPAN = 8


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def ar1(rows, coefficient=0.9):
    return lfilter([1], [1, -coefficient], noise(rows))


class RandomWalk(Marginals):
    """Knows no level. Its steps have the mean `drift` and size `sd`, and tails of any weight."""

    context, span, group_size = 200, SPAN, 1

    def __init__(self, drift=0.0, sd=1.0, tails=0.0, floor=None):
        super().__init__()
        self.drift, self.sd, self.tails, self.floor = drift, sd, tails, floor

    def fit(self, train):
        errors = torch.tensor(noise(4000, SPAN).cumsum(1)).float()
        return Residuals([errors], errors[:, None], 4000, train.mask & False), None

    def instances(self, history, horizon):
        values = history.values.where(history.mask, torch.nan)[..., 0]
        each = torch.arange(len(values))
        rows, zeros = 0 * each + self.context, 0 * each
        profile = torch.zeros(1, self.context + horizon)
        tables = values, profile, history.features, history.past, zeros[:0]
        return InstanceBatch(*tables, each, rows, rows, zeros, zeros, zeros.float())

    def forward(self, instances, steps, scaling=None):
        last, leads = instances.values[instances.series, -1:], torch.arange(1.0, steps + 1)
        z = knot_scores(last)
        knots = (z + self.tails * (z - z.clamp(-1.35, 1.35))).expand(len(last), steps, -1)
        # As in PathGAN, a floor is lost once the history no longer shows it.
        floor = None if self.floor is None or scaling is not None else 0 * last + self.floor
        scale = (self.sd * leads.sqrt()).expand(len(last), -1)
        quantiles = QuantileFunction(last + self.drift * leads, scale, knots, floor)
        return MarginalForecast(quantiles, last, last)


def draw(marginals, values, steps, paths, history=None):
    """[path, step], after `history` or else after the training `values`."""
    train, given = (
        Series.of(torch.tensor(each).float()[:, None])
        for each in (values, values if history is None else history)
    )
    model = CopulaForecaster(Shape(1, 8, SPAN), marginals, GaussianCopula())
    model.initialise(train)
    history = given.history(torch.tensor([len(given)]), model.context)
    return model.sample(history, steps, paths, torch.Generator().manual_seed(0))[:, 0, :, 0].numpy()


@pytest.mark.parametrize(("drift", "sd"), [(0, 1), (0.05, 1), (0, 4), (0, 0.4)])
def test_faulty_marginals_keep_the_mean_sd_and_memory_of_an_ar1(drift, sd):
    paths = draw(RandomWalk(drift, sd), 50 + ar1(6000), 300 * SPAN, 30)[:, 100 * SPAN :]
    true_sd = 1 / np.sqrt(1 - 0.9**2)
    assert paths.mean() == pytest.approx(50, abs=0.3 * true_sd)
    assert paths.std() == pytest.approx(true_sd, rel=0.25)
    steps = np.diff(paths)
    assert steps.std() == pytest.approx(np.sqrt(2 / 1.9), rel=0.25)
    assert steps[:, SPAN - 1 :: SPAN].std() == pytest.approx(steps.std(), rel=0.15)  # no seam


def test_the_first_pass_s_floor_holds_in_all_passes():
    values = (1 + ar1(2000)).clip(min=0)
    paths = draw(RandomWalk(floor=0.0), values, 100 * SPAN, 20)
    assert paths.min() == 0 < np.mean(paths[:, -200:] == 0) < 0.7


def test_a_random_walk_spreads_as_one_for_some_passes():
    paths = draw(RandomWalk(), 500 + noise(3000).cumsum(), 4 * SPAN, 2000)
    assert paths[:, -1].std() == pytest.approx(np.sqrt(4 * SPAN), rel=0.15)


def test_wild_tails_end_near_the_record_and_the_band_is_untouched():
    values = ar1(3000)
    paths = draw(RandomWalk(tails=1000), values, SPAN, 4000)
    assert 0 < overshoot(paths[..., None], values[:, None]) < 1
    band = np.quantile(paths[:, -1], [0.15, 0.85]) - values[-1]
    np.testing.assert_allclose(band, 1.036 * np.sqrt(SPAN) * np.array([-1, 1]), rtol=0.1)


@pytest.mark.parametrize(("drift", "factor"), [(20, 1), (0, 100)])
def test_a_trend_or_another_size_takes_the_bounds_along(drift, factor):
    values = 50 + ar1(3000)
    paths = draw(RandomWalk(drift, factor), values, SPAN, 4000, values * factor)[:, -1]
    expected = values[-1] * factor + drift * SPAN + 2.05 * factor * np.sqrt(SPAN)
    assert np.quantile(paths, 0.98) == pytest.approx(expected, abs=0.5 * factor)


@pytest.mark.parametrize(("factor", "shift"), [(1, 100), (30, 0)])
def test_a_long_run_stays_with_a_history_that_is_unlike_the_training_rows(factor, shift):
    values = 50 + ar1(3000)
    paths = draw(RandomWalk(sd=factor), values, 100 * SPAN, 20, values * factor + shift)
    assert paths[:, -200:].mean() == pytest.approx(50 * factor + shift, abs=5 * factor)


def test_few_random_walks_pass_for_a_steady_trend_and_one_sentinel_sets_no_level():
    def climate(values):
        values = torch.tensor(values).float()
        return Climate.of(values, torch.zeros_like(values), SPAN, 100)

    assert (climate(noise(500, 400).cumsum(1)).slope != 0).float().mean() < 0.07
    values = 10 + noise(2, 400) + np.array([[0], [0.02]]) * np.arange(400)
    values[:, 390] = 9999
    found = climate(values)
    np.testing.assert_allclose(found.slope[:, 0], [0, 0.02], atol=0.004)
    np.testing.assert_allclose(found.level[:, 0], [10, 18], atol=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.04, -0.04])
def test_a_steady_growth_or_decline_goes_on(rate):
    months = np.arange(180)
    values = 100 * (1 + rate) ** (months / 12) * (1 + 0.1 * np.sin(months * np.pi / 6))
    index = pd.date_range("2005", periods=180, freq="MS")
    table = pd.DataFrame({"sales": values * (1 + 0.02 * noise(180))}, index)
    years = tsgan_lab.fit(table, "linear", 12).simulate(1200, 20).samples.reshape(20, 100, 12)
    means = years.mean((0, 2))
    assert means[9] / values[-12:].mean() == pytest.approx((1 + rate) ** 10, rel=0.12)
    assert (np.sign(np.diff(means[::10])) == np.sign(rate)).all()
    assert years.min() > 0


@pytest.mark.slow
def test_a_constant_column_leaves_its_neighbour_alone():
    days = pd.date_range("2020", periods=900)
    table = pd.DataFrame({"flow": 50 + ar1(900), "limit": 7.0}, days)
    paths = tsgan_lab.fit(table, "linear", 7).simulate(700, 10).samples
    assert (paths[..., 1] == 7).all()
    assert paths[..., 0].std() == pytest.approx(table["flow"].std(), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("collection", [True, False])
def test_many_series_each_keep_their_own_level(collection):
    days, levels = pd.date_range("2020", periods=400), np.geomspace(10, 1e4, 40)
    table = pd.DataFrame(levels * (1 + 0.1 * noise(400, 40)), days).rename(columns=str)
    model = tsgan_lab.fit(table, "linear", 7, overrides=[f"data.collection={collection}"])
    late = model.forecast(horizon=700, paths=5).samples[:, -300:]
    np.testing.assert_allclose(late.mean((0, 1)), levels, rtol=0.06)
    np.testing.assert_allclose(late.std((0, 1)), 0.1 * levels, rtol=0.35)
