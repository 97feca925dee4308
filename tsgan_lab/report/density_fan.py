"""The fan chart of Kawashima and Rokui: the darker a value, the likelier."""

import numpy as np
from matplotlib.axes import Axes

from tsgan_lab.inference.fan import TRUTH_COLOUR
from tsgan_lab.report.plots import ACCENT_COLOUR

_HEIGHTS = 160  # grid points on the value axis
_FAINTEST = 0.01  # a density below this share of its step's peak is left blank


def step_densities(samples: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Gaussian kernel density estimates [height, step] of samples [path, step].

    The bandwidth is Scott's, sd · paths^(−1/5). `heights` is an evenly spaced grid of values.
    """
    # No kernel is finer than the grid, so that paths that agree still show.
    bandwidth = np.maximum(samples.std(0, ddof=1) * len(samples) ** -0.2, heights[1] - heights[0])
    total = np.zeros((len(heights), samples.shape[1]))
    for path in samples:
        total += np.exp(-0.5 * ((heights[:, None] - path) / bandwidth) ** 2)
    return total / (len(samples) * bandwidth * np.sqrt(2 * np.pi))


def draw_density_fan(axes: Axes, samples: np.ndarray, real: np.ndarray) -> None:
    """Shade the density of samples [path, step], and draw `real`, which ends at the same step."""
    steps = np.arange(1, samples.shape[1] + 1)
    samples = samples[np.isfinite(samples).all(1)]
    if len(samples) > 1:
        low, high = np.quantile(samples, [0.001, 0.999])
        margin = 0.1 * (high - low) or 0.01 * abs(high) or 1.0
        heights = np.linspace(low - margin, high + margin, _HEIGHTS)
        density = step_densities(samples, heights)
        extent = (0.5, len(steps) + 0.5, heights[0], heights[-1])
        shade = np.ma.masked_less(density / density.max(0), _FAINTEST)
        axes.imshow(shade, "Blues", aspect="auto", origin="lower", extent=extent, vmin=0, vmax=1.3)
        axes.plot(steps, samples.mean(0), color=ACCENT_COLOUR, lw=1, label="mean path")
    real_steps = np.arange(-len(real), 0) + len(steps) + 1
    axes.plot(real_steps, real, color=TRUTH_COLOUR, lw=1.1, marker=".", ms=2, label="real")
    axes.autoscale()
    axes.set_xlabel("steps ahead")
