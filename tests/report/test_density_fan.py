import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from tsgan_lab.report.density_fan import draw_density_fan, step_densities


def test_the_shading_is_scipys_kernel_estimate_at_each_step():
    samples = np.random.default_rng(0).normal(size=(50, 2)) * [1, 3]
    heights = np.linspace(-8, 8, 200)
    expected = np.stack([gaussian_kde(step)(heights) for step in samples.T], axis=1)
    assert step_densities(samples, heights) == pytest.approx(expected)


@pytest.mark.parametrize("value", [0.0, 5.0, np.inf])
def test_the_truth_stays_in_view_beside_collapsed_or_blown_up_paths(value):
    axes = Figure().subplots()
    draw_density_fan(axes, np.full((10, 3), value), np.array([1, 2, np.nan, 4, 30]))
    assert axes.get_xlim()[0] <= -1
    assert axes.get_ylim()[1] >= 30
    assert len(axes.images) == np.isfinite(value)
