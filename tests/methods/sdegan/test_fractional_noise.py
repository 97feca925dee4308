import pytest
import torch

from tsgan_lab.methods.sdegan.fractional_noise import fractional_increments
from tsgan_lab.randomness import stream


@pytest.mark.parametrize("hurst", [0.05, 0.35, 0.5, 0.8, 0.99])
@pytest.mark.parametrize("steps", [1, 7])
def test_increments_have_the_covariance_of_fbm_and_channels_are_independent(hurst, steps):
    increments = fractional_increments(60_000, steps, 2, hurst, torch.zeros(()), stream(0))
    t, power = torch.arange(steps + 1.0), 2 * hurst
    motion = (t**power + t[:, None] ** power - (t - t[:, None]).abs() ** power) / 2
    expected = motion.diff(dim=0).diff(dim=1)
    found = torch.cov(increments.transpose(1, 2).flatten(1).T)
    torch.testing.assert_close(found, torch.block_diag(expected, expected), atol=0.025, rtol=0)


@pytest.mark.parametrize("hurst", [0.2, 0.9])
def test_variance_of_a_long_path_grows_as_time_to_the_power_2h(hurst):
    ends = fractional_increments(3000, 500, 1, hurst, torch.zeros(()), stream(0)).sum(1)
    assert ends.var() == pytest.approx(500 ** (2 * hurst), rel=0.08)
