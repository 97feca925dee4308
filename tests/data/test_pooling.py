import numpy as np
import pytest

from tsgan_lab.data.pooling import common_levels, pooled_quantiles, pooled_range

MEMBERS = np.repeat(np.arange(100), 10)


def test_a_level_is_common_by_its_members_and_not_by_its_rows():
    values = np.where(MEMBERS < 4, "rare", "usual").astype(object)
    values[100:150:10] = "five"
    assert list(common_levels(values, MEMBERS)) == ["usual", "five"]


@pytest.mark.parametrize("outliers", [1, 2])
def test_far_members_do_not_move_the_range(outliers):
    values = np.random.default_rng(0).normal(size=1000)
    far, farther = (np.where(outliers > MEMBERS, size, values) for size in (1e3, 1e9))
    assert pooled_range(far, MEMBERS) == pooled_range(farther, MEMBERS)
    assert 2 < pooled_range(far, MEMBERS)[1] < 4


def test_a_bound_that_five_members_reach_is_exact():
    values = np.random.default_rng(0).normal(size=1000).clip(-0.1, 0.7)
    assert pooled_range(values, MEMBERS) == (-0.1, 0.7)


def test_no_pooled_quantile_is_a_real_value():
    values = np.random.default_rng(0).lognormal(size=1000)
    values[::7] = np.nan
    points = pooled_quantiles(values, MEMBERS, 30)
    assert 20 < len(points) <= 30
    assert not np.isin(points, values).any()
    assert np.median(points) == pytest.approx(1, abs=0.3)
