import numpy as np
import pytest

from tsgan_lab.data.missing import hide_at_random
from tsgan_lab.errors import TsganError


def test_cells_are_hidden_independently_at_the_rate_asked_for():
    hidden = hide_at_random((20_000, 2), 0.4, seed=0)
    assert hidden.mean(0) == pytest.approx(0.4, abs=0.015)
    assert (hidden[:, 0] & hidden[:, 1]).mean() == pytest.approx(0.16, abs=0.01)
    assert (hidden[1:] & hidden[:-1]).mean() == pytest.approx(0.16, abs=0.01)


def test_levels_are_nested_under_one_seed_and_differ_between_seeds():
    low, high = (hide_at_random((500, 3), level, seed=1) for level in (0.2, 0.5))
    assert high[low].all()
    assert not hide_at_random((500, 3), 0.5, seed=2)[low].all()
    assert not hide_at_random((500, 3), 0, seed=1).any()


def test_each_column_can_have_its_own_level():
    mixed = hide_at_random((5000, 2), [0.1, 0.6], seed=0)
    assert mixed.mean(0) == pytest.approx([0.1, 0.6], abs=0.02)
    assert mixed[:, 1][mixed[:, 0]].all()


def test_copies_of_a_table_get_nested_gaps():
    hidden = hide_at_random((500, 6), [0.2, 0.5], seed=0)
    assert hidden[:, 3:][hidden[:, :3]].all()
    assert hidden[:, 3:].mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("fraction", [-0.1, 1, 40, np.nan, "half", [0.1, 1.0, 0.1], [0.1, 0.2], []])
def test_impossible_fractions_are_refused(fraction):
    with pytest.raises(TsganError, match=r"data\.missing"):
        hide_at_random((10, 3), fraction, seed=0)
