"""The two scores of Jones, Poudevigne-Durance and Qin 2022 (section 3.1), and a copy check."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.spatial.distance import cdist, pdist

Array = NDArray[np.float64]


def likeness(real: Array, synthetic: Array) -> float:
    """The Likeness score (Guan and Loew 2020) of two sets of vectors, [vector, cell] each.

        L = 1 - max(KS(S_real, S_across), KS(S_synthetic, S_across))

    Each S holds the pairwise distances within a set or across the two, and KS is the Kolmogorov-
    Smirnov distance. Higher is more alike, and a copy scores best. Non-finite values score 0.
    """
    if not np.isfinite(synthetic).all():
        return 0.0
    across = np.sort(cdist(real, synthetic), axis=None)
    return 1 - max(_sorted_ks(np.sort(pdist(vectors)), across) for vectors in (real, synthetic))


def _sorted_ks(first: Array, second: Array) -> float:
    """The Kolmogorov-Smirnov distance between two sorted samples."""
    # Several times faster than scipy's ks_2samp, and the study needs over 50,000 of these.
    steps = np.arange(len(first) + 1) / len(first)
    above = steps[1:] - np.searchsorted(second, first, side="right") / len(second)
    below = np.searchsorted(second, first, side="left") / len(second) - steps[:-1]
    return float(max(above.max(), below.max()))


def nearest_distance(training: Array, synthetic: Array) -> float:
    """The median distance from a synthetic vector to its nearest training vector; a copy has 0."""
    distances = cdist(synthetic, training).min(axis=1)
    return float(np.median(np.where(np.isnan(distances), np.inf, distances)))


def fit_autoregression(series: Array, order: int) -> tuple[Array, float]:
    """Coefficients (lag 1 first) and noise sd of a zero-mean AR, by conditional least squares.

    The exact likelihood needs a stationary process, which the paper's AR(3) is not.
    """
    windows = sliding_window_view(series, order + 1)
    past, present = windows[:, -2::-1], windows[:, -1]
    coefficients = np.asarray(np.linalg.lstsq(past, present)[0], np.float64)
    return coefficients, float(np.sqrt(np.mean((present - past @ coefficients) ** 2)))


def coefficient_score(synthetic: Array, coefficients: Array) -> float:
    """The mean squared error of the AR coefficients that are estimated from one series."""
    if not np.isfinite(synthetic).all():
        return float("inf")
    estimate, _ = fit_autoregression(synthetic, len(coefficients))
    return float(np.mean((estimate - coefficients) ** 2))
