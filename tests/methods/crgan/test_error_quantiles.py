import numpy as np
import pytest
import torch
from scipy.stats import entropy, norm

from tsgan_lab.methods.crgan.error_quantiles import ErrorQuantiles

# Scores of equal probability, in place of random draws.
SCORES = torch.tensor(norm.ppf((np.arange(100_000) + 0.5) / 100_000)).float()[:, None]


def fitted(*columns):
    errors = torch.tensor(np.stack(columns, 1))
    quantiles = ErrorQuantiles(len(columns))
    quantiles.fit(errors, errors.isfinite().sum(0))
    return quantiles(SCORES.repeat(1, len(columns))).numpy()


def test_each_column_gets_its_own_distribution_with_a_rare_and_distant_peak():
    rng, rows = np.random.default_rng(0), 50_000
    peaks = rng.normal(np.where(rng.random(rows) < 0.04, -4, 0.2), 0.3)
    drawn = fitted(peaks, rng.exponential(size=rows))
    edges = np.linspace(-5, 1.5, 66)
    true = np.diff(0.04 * norm.cdf(edges, -4, 0.3) + 0.96 * norm.cdf(edges, 0.2, 0.3))
    assert entropy(true, np.histogram(drawn[:, 0], edges)[0] + 0.5) < 0.005
    assert np.quantile(drawn[:, 1], [0.1, 0.9]) == pytest.approx(-np.log([0.9, 0.1]), rel=0.05)


def test_a_short_normal_series_gets_no_spikes():
    drawn = fitted(*np.random.default_rng(0).standard_normal((10, 500)))
    edges = np.linspace(-2, 2, 81)
    kl = [entropy(np.diff(norm.cdf(edges)), np.histogram(each, edges)[0]) for each in drawn.T]
    assert np.mean(kl) < 0.02  # a histogram of the 500 errors themselves has 0.08


def test_a_column_with_few_errors_stays_normal_and_a_constant_one_constant():
    few = np.where(np.arange(1000) < 20, 3.0, np.nan)
    drawn = fitted(few, np.full(1000, 2.0))
    np.testing.assert_allclose(drawn[:, 0], SCORES[:, 0], atol=1e-4)
    assert np.quantile(drawn[:, 1], [0.01, 0.99]) == pytest.approx(2)
