"""The Mackey-Glass system, observed with two-peaked noise (Yeo, Li and Gifford 2022, section 3.2).

x'(t) = 0.2 x(t - 17) / (1 + x(t - 17)¹⁰) - 0.1 x(t), sampled at intervals of 1.
"""

import math

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt
from scipy.signal import lfilter

from tsgan_lab.data.sources import SOURCES
from tsgan_lab.data.sources.bigaussian_ar1 import NOISE_SD, bigaussian_noise

DELAY = 17
_NOISE_SHARE = 0.2  # of the clean series' sd
_SUBSTEPS = 20  # steps of the solver for each row
_BURN_IN = 1000  # rows that are dropped, so that the series begins on the attractor


def solve_mackey_glass(start: float, length: int) -> np.ndarray:
    """x(1), …, x(length), given x = `start` up to time 0.

    Over one delay the delayed term is already known, so the equation is linear. Its decay is taken
    exactly and the delayed term by the trapezoidal rule, a whole delay in one call of a filter.
    """
    decay = math.exp(-0.1 / _SUBSTEPS)
    block = np.full(DELAY * _SUBSTEPS + 1, start)
    samples = np.empty((math.ceil(length / DELAY), DELAY))
    for row in samples:
        delayed = 0.2 * block / (1 + block**10)
        gains = (decay * delayed[:-1] + delayed[1:]) / (2 * _SUBSTEPS)
        block = lfilter([1], [1, -decay], np.concatenate([block[-1:], gains]))
        row[:] = block[_SUBSTEPS::_SUBSTEPS]
    return samples.ravel()[:length]


def clean_mackey_glass(length: int, seed: int) -> np.ndarray:
    """The hidden state behind `simulate_mackey_glass` with the same arguments."""
    start = np.random.default_rng([seed, 1]).uniform(0.5, 0.95)  # 1 is a fixed point
    return solve_mackey_glass(start, _BURN_IN + length)[_BURN_IN:]


def observation_noise(
    clean: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Two-peaked noise of this `shape`, with an sd that is a fixed share of that of `clean`."""
    return bigaussian_noise(shape, rng) * (_NOISE_SHARE * clean.std() / NOISE_SD)


@SOURCES.register("mackey_glass")
def simulate_mackey_glass(length: PositiveInt = 400_000, seed: NonNegativeInt = 0) -> pd.DataFrame:
    clean = clean_mackey_glass(length, seed)
    noise = observation_noise(clean, clean.shape, np.random.default_rng(seed))
    return pd.DataFrame({"x": clean + noise})
