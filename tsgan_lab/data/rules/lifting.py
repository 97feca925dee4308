"""Only for rules that are not `firm`, as in format 2: a forecast may lift an untested bound."""

import numpy as np

_APPROACH = 0.5  # a forecast heads for a bound if its distance shrinks to this share


def heads_past_bound(distances: np.ndarray) -> np.ndarray:
    """[origin, 1, rule], from the paths' distances to a bound [path, origin, step, rule].

    True if the median crosses it, or is much closer in the horizon's last quarter than its first.
    """
    median = np.median(distances, 0)
    quarter = max(1, median.shape[1] // 4)
    early, late = median[:, :quarter].mean(1), median[:, -quarter:].mean(1)
    return ((late < _APPROACH * early) | (median.min(1) < 0))[:, None]
