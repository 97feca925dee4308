"""Detect paths that have diverged far from the range of the data."""

import numpy as np

# Thresholds on `overshoot`, chosen by trial.
SUSPECT = 3.0  # above this, paths get a warning
BLOWN_UP = 1000.0  # above this, they are refused


def overshoot(samples: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """How far the samples reach outside the observed range, in multiples of that range.

        max(0, max(samples) − high, low − min(samples)) / (high − low)

    A constant column is divided by max(|high|, 1) instead.

    Args:
        samples: [..., column].
        observed: [row, column], with NaN for gaps. Its extremes are `low` and `high`.

    Returns:
        [column]; infinite if a sample is not finite.
    """
    flat = samples.reshape(-1, samples.shape[-1])
    low, high = np.nanmin(observed, 0), np.nanmax(observed, 0)
    beyond = np.maximum(flat.max(0) - high, low - flat.min(0)).clip(min=0)
    width = np.where(high > low, high - low, np.maximum(np.abs(high), 1.0))
    return np.where(np.isfinite(beyond), beyond / width, np.inf)
