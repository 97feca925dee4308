"""The shape of one-step noise, generated against real."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import entropy

from tsgan_lab.evaluation.metrics import PSEUDO_COUNT
from tsgan_lab.report.plots import panels


def binned_kl(real: np.ndarray, fake: np.ndarray, edges: np.ndarray) -> float:
    """KL(real ‖ fake) of two histograms (Yeo, Li and Gifford 2022, equation 42).

        KL = Σ_b p_b log(p_b / q_b)

    p and q are the shares of real and of fake values in bin b. Each fake bin gets `PSEUDO_COUNT`
    more, or one stray real value would make the result infinite.
    """
    real_counts, fake_counts = np.histogram(real, edges)[0], np.histogram(fake, edges)[0]
    return float(entropy(real_counts, fake_counts + PSEUDO_COUNT))


def noise_figure(
    pairs: dict[str, tuple[np.ndarray, np.ndarray]], edges: np.ndarray, unit: str
) -> Figure:
    """A panel for each named pair of real and generated noise."""
    figure, all_axes = panels(1, len(pairs), height=2.5)
    for axes, (name, (real, fake)) in zip(all_axes, pairs.items(), strict=True):
        axes.hist(real, edges.tolist(), density=True, color="0.8", label="real")
        axes.hist(fake, edges.tolist(), density=True, histtype="step", lw=1.4, label="generated")
        axes.set(title=f"{name}: KL {binned_kl(real, fake, edges):.4f}", xlabel=unit, yticks=[])
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
