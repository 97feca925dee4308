import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import ks_2samp
from statsmodels.tsa.ar_model import AutoReg

from tsgan_lab.data.sources.ar3 import COEFFICIENTS, simulate_ar3
from tsgan_lab.methods.mawgan.likeness import coefficient_score, likeness, nearest_distance


@pytest.mark.parametrize("decimals", [0, 8])  # with and without ties
def test_likeness_agrees_with_scipys_kolmogorov_smirnov(decimals):
    rng = np.random.default_rng(0)
    real, other = (rng.normal(0, sd, (n, 4)).round(decimals) for sd, n in ((1, 40), (1.5, 30)))
    across = cdist(real, other).ravel()
    worst = max(ks_2samp(pdist(each), across).statistic for each in (real, other))
    assert likeness(real, other) == pytest.approx(1 - worst)


def test_a_copy_has_top_likeness_and_only_the_nearest_distance_shows_it():
    real, fresh = np.random.default_rng(0).normal(size=(2, 100, 4))
    assert likeness(real, real) > likeness(real, fresh) > likeness(real, real + 100) == 0
    assert nearest_distance(real, real) == 0
    assert nearest_distance(np.array([[0.0, 0], [9, 9]]), np.array([[3.0, 4]])) == 5


def test_the_coefficient_score_agrees_with_statsmodels():
    series = simulate_ar3().to_numpy()[:, 0]
    estimate = AutoReg(series, 3, trend="n").fit().params
    expected = np.mean((estimate - COEFFICIENTS) ** 2)
    assert coefficient_score(series, COEFFICIENTS) == pytest.approx(expected)


def test_a_series_that_blew_up_gets_the_worst_scores():
    assert likeness(np.eye(4), np.full((4, 4), np.inf)) == 0
    assert coefficient_score(np.full(20, np.nan), COEFFICIENTS) == np.inf
