"""Widen or narrow an ensemble, lead time by lead time."""

import numpy as np

# The ensemble's mean is the pivot, so a smaller request draws this many and drops the rest.
LEAST_PATHS = 32


def rescale_spread(samples: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Scale samples [path, origin, step, column] about their mean by factors [lead].

    Every path keeps its rank at every step, and so its shape. Later leads take the last factor.
    """
    leads = np.minimum(np.arange(samples.shape[2]), len(factors) - 1)
    centre = samples.mean(0)
    return centre + (samples - centre) * factors[leads, None]
