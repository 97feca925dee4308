"""The tests for order, ticks and zeros that the value rules and WindowGAN share."""

import numpy as np

from tsgan_lab.data.schema.detection import empirical_tick, excess_zeros, ordered_pairs


def test_order_is_judged_on_the_rows_where_both_columns_are_observed():
    values = np.array([[3, 1, 2], [np.nan, 9, 0], [0, 0, 1], [5, 2, np.nan]])
    (pair,) = ordered_pairs(values, max_columns=3)
    assert (pair.upper, pair.lower, pair.gaps.tolist()) == (0, 1, [2, 3])
    assert not list(ordered_pairs(values, max_columns=2))


def test_a_high_is_tightly_ordered_with_its_close_and_a_far_larger_column_is_not():
    rng = np.random.default_rng(0)
    close = rng.normal(size=500).cumsum()
    values = np.c_[close, close + rng.exponential(0.5, 500), close + rng.normal(100, 1, 500)]
    tight = {
        (pair.upper, pair.lower): pair.is_tight(max_sd_ratio=0.6, max_low_gap=0.25)
        for pair in ordered_pairs(values, max_columns=3)
    }
    assert tight == {(1, 0): True, (2, 0): False, (2, 1): False}


def test_only_values_that_recur_have_an_empirical_tick():
    rng = np.random.default_rng(0)
    sensor = 0.067 * rng.integers(20, size=400)
    mostly_zero = rng.normal(size=400) * (rng.random(400) < 0.1)
    ticks = [empirical_tick(x, max_distinct=100, min_uses=4)[0] for x in (sensor, mostly_zero)]
    np.testing.assert_allclose(ticks, [0.067, 0])


def test_zeros_are_counted_against_their_neighbours_or_the_commonest_value():
    values = np.array([0] * 7 + [-1, 1, 5, 5, 5])
    assert excess_zeros(values, ratio=2, within=1.5) == 7 - 2 * 2
    assert excess_zeros(values, ratio=2) == 7 - 2 * 3
