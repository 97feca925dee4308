"""Widen or narrow an ensemble, lead time by lead time."""

import numpy as np

# Rescaling needs a good estimate of the ensemble's mean. So a request for fewer paths draws this
# many, and drops the extra ones afterwards.
LEAST_PATHS = 32


def rescale_spread(samples: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Scale samples about the ensemble's mean: x' = mean + factor[lead] · (x − mean).

    Every path keeps its rank at every step, so the copula is unchanged.

    Args:
        samples: [path, origin, step, column].
        factors: [lead]. Steps beyond its end take its last value.
    """
    leads = np.minimum(np.arange(samples.shape[2]), len(factors) - 1)
    centre = samples.mean(0)
    return centre + (samples - centre) * factors[leads, None]
