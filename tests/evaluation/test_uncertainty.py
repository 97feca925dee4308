import numpy as np
import pytest
from scipy import fft, stats

from tsgan_lab.evaluation.uncertainty import paired_interval, variance_over_origins


def test_without_overlap_or_persistence_the_interval_is_the_papers():
    noise = np.random.default_rng(3).normal(size=126)
    differences = 0.3 + noise[1:] - 0.5 * noise[:-1]  # its autocorrelation is negative
    degrees = 10  # 0.4 · 125^⅔
    long_run_variance = np.mean(fft.dct(differences, norm="ortho")[1 : degrees + 1] ** 2)
    expected = stats.t.interval(0.95, degrees, differences.mean(), (long_run_variance / 125) ** 0.5)
    assert paired_interval(differences, np.zeros(125)) == pytest.approx(expected)


def test_the_variance_of_overlapping_means_is_the_closed_forms():
    origins, horizon = 60, 30
    rows = np.random.default_rng(0).normal(size=(1000, origins + horizon - 1))
    window = np.ones(horizon) / horizon
    found = [variance_over_origins(np.convolve(x, window, "valid"), horizon).value for x in rows]
    weight_of_row = np.convolve(np.ones(origins) / origins, window)
    assert np.mean(found) == pytest.approx(np.sum(weight_of_row**2), rel=0.1)


@pytest.mark.parametrize(("fewest", "overlap"), [(8, 0.2), (8, 1), (45, 30)])
def test_an_interval_needs_eight_origins_that_span_one_and_a_half_horizons(fewest, overlap):
    trend = np.arange(fewest, dtype=float)
    assert paired_interval(trend, 0 * trend, overlap) is not None
    assert paired_interval(trend[1:], 0 * trend[1:], overlap) is None


def test_equal_scores_have_no_margin_and_scores_that_are_not_finite_no_interval():
    assert paired_interval(np.ones(20), np.ones(20)) == (0, 0)
    assert paired_interval(np.append(np.ones(19), np.inf), np.ones(20)) is None
