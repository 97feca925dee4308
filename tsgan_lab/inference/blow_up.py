"""Notice a free run that has left the data far behind."""

import numpy as np

# In multiples of the range that the column has shown.
SUSPECT = 3.0
BLOWN_UP = 1000.0


def overshoot(samples: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """How far samples [..., column] stray outside the range of `seen` [row, column].

    In multiples of that range; infinite where a sample is not a number.
    """
    flat = samples.reshape(-1, samples.shape[-1])
    low, high = np.nanmin(seen, 0), np.nanmax(seen, 0)
    beyond = np.maximum(flat.max(0) - high, low - flat.min(0)).clip(min=0)
    width = np.where(high > low, high - low, np.maximum(np.abs(high), 1.0))
    return np.where(np.isfinite(beyond), beyond / width, np.inf)
