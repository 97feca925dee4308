import numpy as np
import pytest

from tsgan_lab.methods.crgan.report_differences import block_mmd, differences_of


def test_the_mmd_of_differences_sees_a_dependence_that_marginals_hide():
    rng = np.random.default_rng(0)
    real, twin = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (2, 200, 30)).cumsum(2)
    independent = rng.standard_normal((200, 30, 2)).cumsum(1)
    real, twin, independent = (differences_of(runs, 2) for runs in (real, twin, independent))
    # E k = det(I + the sum of both covariances)^(-1/2).
    expected = (9 - 1.8**2) ** -0.5 + 1 / 3 - 2 * (9 - 0.9**2) ** -0.5
    assert block_mmd(real, independent) == pytest.approx(expected, rel=0.15)
    assert abs(block_mmd(real, twin)) < 0.05 * expected
