"""Hide values on purpose, to study how a model learns from a series with gaps."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from tsgan_lab.errors import TsganError

# An arbitrary second seed, so that the gaps are independent of data simulated from the same seed.
_STREAM = 1976


def hide_at_random(
    shape: tuple[int, int], fraction: float | Sequence[float], seed: int
) -> NDArray[np.bool_]:
    """Choose cells of a [row, column] table to hide, completely at random (Rubin 1976).

    Each cell has one uniform draw and is hidden if that falls below its fraction, so under one
    seed every cell hidden at a lower level is hidden at the higher ones too.

    `fraction` is one number, or one per block of equally many neighbouring columns.
    Blocks share their draws: copies of a table laid side by side get nested gaps.
    """
    rows, columns = shape
    fractions = _checked(fraction)
    if not fractions or columns % len(fractions):
        raise TsganError(
            f"data.missing has {len(fractions)} fractions for {columns} columns. "
            "Give one fraction, or one per column."
        )
    width = columns // len(fractions)
    draws = np.random.default_rng([seed, _STREAM]).random((rows, width))
    return np.tile(draws, len(fractions)) < np.repeat(fractions, width)


def _checked(fraction: float | Sequence[float]) -> list[float]:
    values = list(np.ravel(np.array(fraction, dtype=object)))
    for value in values:
        if not isinstance(value, Real) or not 0 <= float(value) < 1:
            raise TsganError(
                f"data.missing must be a fraction in [0, 1), not {value!r}. "
                "To hide 40 % of the training values, pass data.missing=0.4."
            )
    return [float(value) for value in values]
