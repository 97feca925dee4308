import numpy as np
import pytest

from tsgan_lab.methods.sdegan.path_distances import dtw, mape_of_logs, pooled_mmd


def test_dtw_matches_dtaidistance():
    oracle = pytest.importorskip("dtaidistance.dtw")
    first, second = np.random.default_rng(0).standard_normal((2, 30, 7))
    expected = [oracle.distance(a, b) for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(dtw(first, second), expected)


def test_mmd_of_two_point_masses_has_its_closed_form_and_of_equal_sets_is_zero():
    zeros, ones = np.zeros((2, 3)), np.ones((2, 3))
    # 8 of the 12 ordered pairs are d² apart, so the bandwidth is 2 d² / 3.
    across = sum(np.exp(-1.5 / m) for m in (0.25, 0.5, 1, 2, 4))
    assert pooled_mmd(zeros, ones) == pytest.approx(10 - 2 * across)
    assert pooled_mmd(np.eye(3), np.eye(3)) == pytest.approx(0)


def test_mape_of_logs_scores_observed_cells_of_every_draw():
    truth = np.array([100, np.nan])
    assert mape_of_logs(np.array([[1000, 5], [100, 5]]), truth) == pytest.approx(25)
