import numpy as np
import pytest

from tsgan_lab.data.sources.ar3 import simulate_ar3


def test_series_follow_the_papers_recursion_from_small_starting_values():
    x = simulate_ar3(length=100, series=200).to_numpy()
    noise = x[3:] - 0.1 * x[2:-1] + 0.3 * x[1:-2] - 0.9 * x[:-3]
    assert noise.std() == pytest.approx(0.1, rel=0.02)
    assert x[:3].std() == pytest.approx(0.1, rel=0.1)


def test_copies_repeat_the_series_under_names_of_their_own():
    frame = simulate_ar3(series=2, copies=3)
    assert frame.columns.is_unique
    np.testing.assert_array_equal(frame, np.tile(simulate_ar3(series=2), 3))
