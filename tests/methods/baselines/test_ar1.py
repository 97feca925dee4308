import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from tsgan_lab.data.windows import Series, Shape
from tsgan_lab.methods.baselines.ar1 import AR1
from tsgan_lab.methods.baselines.climatology import Climatology
from tsgan_lab.randomness import seeded, stream

SHAPE = Shape(columns=2, context=8, horizon=4)


def training_rows(gaps):
    """Two AR(1)s around 0 with coefficient 0.8, whose unit shocks have correlation 0.6."""
    rng = np.random.default_rng(0)
    shocks = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 30_000)
    values = lfilter([1], [1, -0.8], shocks, axis=0)
    values[rng.random(values.shape) < gaps] = np.nan
    return Series.of(torch.tensor(values).float())


@torch.no_grad()
def draw(kind, gaps=0.0, unseen=0, horizon=4):
    with seeded(0):
        sampler = kind(SHAPE)
    sampler.initialise(training_rows(gaps))
    recent = torch.full((8, 2), 3.0)
    recent[8 - unseen :] = torch.nan
    history = Series.of(recent).history(torch.tensor([8]), sampler.context)
    return sampler.sample(history, horizon, 5000, stream(0))[:, 0].numpy()


@pytest.mark.parametrize("unseen", [0, 3])
def test_ar1_forecasts_have_the_true_moments_also_across_gaps(unseen):
    paths = draw(AR1, gaps=0.3, unseen=unseen)[..., 0]
    kept = 0.8 ** (unseen + np.arange(1, 5))
    np.testing.assert_allclose(paths.mean(0), 3 * kept, atol=0.1)
    np.testing.assert_allclose(paths.var(0), (1 - kept**2) / (1 - 0.8**2), rtol=0.08)


def test_fitted_shocks_keep_the_columns_correlation():
    first = draw(AR1)[:, 0]
    np.testing.assert_allclose(np.cov(first.T), [[1, 0.6], [0.6, 1]], atol=0.15)
    np.testing.assert_allclose(first.mean(0), 2.4, atol=0.15)


def test_climatology_has_the_stationary_law_whatever_the_history():
    paths = draw(Climatology, horizon=6)[..., 0]
    np.testing.assert_allclose(paths.mean(0), 0, atol=0.1)
    np.testing.assert_allclose(paths.var(0), 1 / (1 - 0.8**2), rtol=0.08)
    assert np.corrcoef(paths[:, :2].T)[0, 1] == pytest.approx(0.8, abs=0.03)


def test_climatology_draws_observed_values_not_the_filling_of_gaps():
    values = torch.tensor([0.0] * 90 + [1.0] * 10 + [torch.nan] * 900)[:, None]
    sampler, series = Climatology(Shape(1, 4, 2)), Series.of(values)
    sampler.initialise(series)
    paths = sampler.sample(series.history(torch.tensor([9]), 1), 2, 3000, stream(0))
    assert paths.mean() == pytest.approx(0.1, abs=0.03)
