"""The Lorenz system driven by correlated noise (Yeo, Li and Gifford 2022, section 3.3).

d(x, y, z) = (10 (y - x), x (28 - z) - y, x y - 8 z / 3) dt + DIFFUSION dW, sampled every 0.02.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from tsgan_lab.data.sources import SOURCES

DIFFUSION = np.array([[4.0, 5.0, 3.0], [5.0, 5.0, 6.0], [3.0, 6.0, 10.0]])
INTERVAL = 0.02  # the time between two rows
SUBSTEPS = 4  # steps of the solver for each row
_DT = INTERVAL / SUBSTEPS
_BURN_IN = 1000  # rows that are dropped, so that the series begins on the attractor

# One long series is fastest on plain floats, and many paths on arrays.
Value = TypeVar("Value", float, np.ndarray)


def integrate_lorenz(
    start: Sequence[Value], increments: Iterable[Sequence[Value]]
) -> Iterator[tuple[Value, Value, Value]]:
    """Yield the state after every `SUBSTEPS` noise increments ξ, by Heun's method.

        p = s + f(s) dt + ξ,    s' = p + (f(p) − f(s)) dt / 2

    Here f is the drift, s is (x, y, z) and p is (u, v, w). For additive noise its weak order is 2.
    """
    x, y, z = start
    for count, (noise_x, noise_y, noise_z) in enumerate(increments, 1):
        dx, dy, dz = 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z
        u, v, w = x + _DT * dx + noise_x, y + _DT * dy + noise_y, z + _DT * dz + noise_z
        x = u + _DT / 2 * (10 * (v - u) - dx)
        y = v + _DT / 2 * (u * (28 - w) - v - dy)
        z = w + _DT / 2 * (u * v - 8 / 3 * w - dz)
        if count % SUBSTEPS == 0:
            yield x, y, z


def _noise_increments(count: int, rng: np.random.Generator) -> np.ndarray:
    """[3, count]: draws of DIFFUSION · dW over one step of the solver."""
    return math.sqrt(_DT) * DIFFUSION @ rng.standard_normal((3, count))


def continue_lorenz(last: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the true process's next rows after each of `last` [path, 3], as [path, step, 3]."""
    increments = (list(_noise_increments(len(last), rng)) for _ in range(steps * SUBSTEPS))
    return np.array(list(integrate_lorenz(list(last.T), increments))).transpose(2, 0, 1)


@SOURCES.register("lorenz")
def simulate_lorenz(length: PositiveInt = 400_000, seed: NonNegativeInt = 0) -> pd.DataFrame:
    """One path of the system, in the columns "x", "y" and "z"."""
    rng = np.random.default_rng(seed)
    rows, block = _BURN_IN + length, 1024
    blocks = (zip(*_noise_increments(block, rng).tolist(), strict=True) for _ in range(rows))
    states = integrate_lorenz((1.0, 1.0, 25.0), chain.from_iterable(blocks))
    values = np.fromiter(chain.from_iterable(islice(states, _BURN_IN, rows)), float, 3 * length)
    return pd.DataFrame(values.reshape(-1, 3), columns=["x", "y", "z"])
