"""The distances between sets of short paths by which Di Persio et al. (2024) score their models."""

import numpy as np
from scipy.spatial.distance import cdist

_BANDWIDTH_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)  # the kernel's m, as in the authors' code


def pooled_mmd(first: np.ndarray, second: np.ndarray) -> float:
    """The biased squared MMD between two sets [path, step], with the kernel Σ exp(-d² / (m b)).

    b is the mean squared distance between distinct paths of both sets together.
    """
    pooled, split = np.concatenate([first, second]), len(first)
    squared = cdist(pooled, pooled, "sqeuclidean")
    bandwidth = max(squared.sum() / (len(pooled) * (len(pooled) - 1)), 1e-300)
    kernel = np.sum([np.exp(-squared / (m * bandwidth)) for m in _BANDWIDTH_FACTORS], axis=0)
    within = kernel[:split, :split].mean() + kernel[split:, split:].mean()
    return float(within - 2 * kernel[:split, split:].mean())


def dtw(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The dynamic time warping distance between paths [..., step], whose leading axes broadcast.

    It is √C(n, n), where C(i, j) = (a_i - b_j)² + min(C(i - 1, j), C(i, j - 1), C(i - 1, j - 1)).
    """
    first, second = np.broadcast_arrays(first, second)
    steps = first.shape[-1]
    table_row = np.full((steps + 1, *first.shape[:-1]), np.inf)
    table_row[0] = 0
    for value in np.moveaxis(first, -1, 0):
        costs = np.moveaxis((second - value[..., None]) ** 2, -1, 0)
        # Along a row, c[j] = cost[j] + min(arrival[j], c[j - 1]) is a running minimum.
        arrival, total = np.minimum(table_row[:-1], table_row[1:]), costs.cumsum(0)
        table_row[1:] = total + np.minimum.accumulate(arrival - (total - costs), axis=0)
        table_row[0] = np.inf
    return np.sqrt(np.maximum(table_row[-1], 0))


def mape_of_logs(forecast: np.ndarray, truth: np.ndarray) -> float:
    """100 mean |log forecast - log truth| / log truth over observed cells, which must exceed 1."""
    # The floor keeps one draw at a bound of zero from making the score infinite.
    errors = np.abs(np.log(np.maximum(forecast, 1.0)) / np.log(truth) - 1)
    return float(100 * errors[..., ~np.isnan(truth)].mean())
