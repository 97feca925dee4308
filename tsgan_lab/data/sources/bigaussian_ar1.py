"""An AR(1) process with two-peaked noise (Yeo, Li and Gifford 2022, section 3.1)."""

import math

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt
from scipy.signal import lfilter

from tsgan_lab.data.sources import SOURCES

COEFFICIENT = 0.8
PEAK, PEAK_SD = 0.4, 0.2
NOISE_SD = math.hypot(PEAK, PEAK_SD)
_BURN_IN = 200  # rows that are dropped, so that the start at 0 is forgotten


def bigaussian_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """An equal mix of N(-0.4, 0.2²) and N(0.4, 0.2²)."""
    # Drawn in pairs, so that a longer series begins with the shorter one.
    pairs = rng.standard_normal((*shape, 2))
    return np.copysign(PEAK, pairs[..., 0]) + PEAK_SD * pairs[..., 1]


def continue_ar1(last: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the true process's next `steps` values after each of `last` [...], as [..., step]."""
    noise = bigaussian_noise((*last.shape, steps), rng)
    noise[..., 0] += COEFFICIENT * last
    return lfilter([1], [1, -COEFFICIENT], noise)


@SOURCES.register("bigaussian_ar1")
def simulate_bigaussian_ar1(
    length: PositiveInt = 400_000, seed: NonNegativeInt = 0
) -> pd.DataFrame:
    """x(t + 1) = 0.8 x(t) + noise, in its stationary state."""
    values = continue_ar1(np.zeros(()), _BURN_IN + length, np.random.default_rng(seed))
    return pd.DataFrame({"x": values[_BURN_IN:]})
