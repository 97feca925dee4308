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
INTERVAL = 0.02
SUBSTEPS = 4
_DT = INTERVAL / SUBSTEPS
_BURN_IN = 1000

# One long series is fastest on plain floats, and many paths on arrays.
Value = TypeVar("Value", float, np.ndarray)


def integrate_lorenz(
    start: Sequence[Value], kicks: Iterable[Sequence[Value]]
) -> Iterator[tuple[Value, Value, Value]]:
    """The state after every `SUBSTEPS` kicks, by Heun's method: weak order 2 for additive noise."""
    x, y, z = start
    for count, (kick_x, kick_y, kick_z) in enumerate(kicks, 1):
        dx, dy, dz = 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z
        u, v, w = x + _DT * dx + kick_x, y + _DT * dy + kick_y, z + _DT * dz + kick_z
        x = u + _DT / 2 * (10 * (v - u) - dx)
        y = v + _DT / 2 * (u * (28 - w) - v - dy)
        z = w + _DT / 2 * (u * v - 8 / 3 * w - dz)
        if count % SUBSTEPS == 0:
            yield x, y, z


def _kicks(count: int, rng: np.random.Generator) -> np.ndarray:
    """[3, count]"""
    return math.sqrt(_DT) * DIFFUSION @ rng.standard_normal((3, count))


def continue_lorenz(last: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """States [path, 3] → the rows that follow each, [path, step, 3]."""
    kicks = (list(_kicks(len(last), rng)) for _ in range(steps * SUBSTEPS))
    return np.array(list(integrate_lorenz(list(last.T), kicks))).transpose(2, 0, 1)


@SOURCES.register("lorenz")
def simulate_lorenz(length: PositiveInt = 400_000, seed: NonNegativeInt = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows, block = _BURN_IN + length, 1024
    blocks = (zip(*_kicks(block, rng).tolist(), strict=True) for _ in range(rows))
    states = integrate_lorenz((1.0, 1.0, 25.0), chain.from_iterable(blocks))
    values = np.fromiter(chain.from_iterable(islice(states, _BURN_IN, rows)), float, 3 * length)
    return pd.DataFrame(values.reshape(-1, 3), columns=["x", "y", "z"])
