"""Tests that find order, ceilings, ticks and zeros in a table. The caller supplies the thresholds.

A function of one column takes its observed values [row], without gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

# Usual codes for a missing value. The reader warns of them, and reads them as values.
GAP_CODES = (-999.0, -9999.0, -99999.0, -99.9, -99.99, -999.9, -999.99, -9999.9)

_RECENT_ROWS = 20_000  # crossings are counted on these alone, which bounds the cost
# A value is on a tick within this many ticks, plus a share of itself for a double's rounding.
_TICK_ATOL, _TICK_RTOL = 1e-6, 1e-13
_MAX_TICKS = 1e10  # a larger multiple is too near the precision of a double to test
_MIN_RISES = 20  # without a fall; a random walk does that once in a million times
_QUICK_ROWS = 64  # most wrong ticks already fail on these first rows


@dataclass(frozen=True)
class OrderedPair:
    """Two columns, of which `upper` is never below `lower`. That may be mere chance."""

    upper: int
    lower: int
    values: np.ndarray  # [2, row]: upper and lower, on the rows where both are observed

    @property
    def nonzero_values(self) -> np.ndarray:
        """`values` without the rows where both are zero, which say nothing of an order."""
        return self.values[:, self.values.any(0)]

    @property
    def gaps(self) -> np.ndarray:
        """upper − lower, on the rows of `nonzero_values`."""
        upper, lower = self.nonzero_values
        return upper - lower

    def crossings(self) -> float:
        """How often the two would have crossed by chance: see `expected_crossings`.

        The calmer column's moves count. Otherwise every large, volatile column would seem to be
        held above every small one.
        """
        gaps = self.gaps
        return min(expected_crossings(gaps, column) for column in self.nonzero_values)

    def is_tight(self, *, max_sd_ratio: float, max_low_gap: float) -> bool:
        """True if the gap varies less than the columns do, and often comes close to zero.

        sd(gap) < max_sd_ratio · min(sd(upper), sd(lower)), and
        the gap's first percentile ≤ max_low_gap · its median.
        """
        gaps = np.sort(self.gaps)
        if len(gaps) < 2:
            return False
        touches = gaps[len(gaps) // 100] <= max_low_gap * gaps[len(gaps) // 2]
        smaller_sd = self.values.std(1, dtype=float, ddof=1).min()
        return bool(touches and gaps.std(dtype=float, ddof=1) < max_sd_ratio * smaller_sd)


def ordered_pairs(values: np.ndarray, *, max_columns: int) -> Iterator[OrderedPair]:
    """Every pair of columns of `values` [row, column], with NaN for gaps, that never crosses.

    A table of more than `max_columns` yields none, since some of its many pairs keep an order by
    chance. Two equal columns are yielded both ways round.
    """
    if values.shape[1] > max_columns:
        return
    columns = np.ascontiguousarray(values.T)
    for upper, column in enumerate(columns):
        for lower in np.flatnonzero(~(column < columns).any(1)).tolist():
            if lower != upper:
                both = columns[[upper, lower]]
                yield OrderedPair(upper, lower, both[:, ~np.isnan(both).any(0)])


def expected_crossings(distances: np.ndarray, series: np.ndarray) -> float:
    """How often a series would have crossed a bound, had its moves been drawn at random.

    Σ_t ½ P(|move| > distances[t]), where `distances` are those to the bound, the moves are the
    first differences of `series`, and half of them head for the bound.
    """
    moves = np.sort(np.abs(np.diff(series[-_RECENT_ROWS:])))
    too_short = np.searchsorted(moves, distances[-_RECENT_ROWS:], side="right")
    return float((len(moves) - too_short).sum() / max(1, 2 * len(moves)))


def expected_above_maximum(values: np.ndarray) -> float:
    """How many values would lie above the maximum, had the tail gone on as it ends.

    With k values at the maximum, and n at the commonest of the three next lower values, the counts
    shrink by k / n from one value to the next. So the next would be k² / n.
    """
    counts = np.unique(values, return_counts=True)[1]
    return float(counts[-1] ** 2 / counts[-4:-1].max()) if len(counts) > 1 else 0.0


def only_rises(column: np.ndarray) -> bool:
    """From [member, row]: True if no member ever falls, and they often rise."""
    changes = column[:, 1:] - np.fmax.accumulate(column, axis=1)[:, :-1]
    return bool(not (changes < 0).any() and (changes > 0).sum() >= _MIN_RISES)


def without_gap_codes(values: np.ndarray) -> np.ndarray:
    """`values` of any shape, with NaN in place of codes such as −999."""
    if not (values <= max(GAP_CODES)).any():
        return values
    return np.where(np.isin(values, GAP_CODES), np.nan, values)


def decimal_tick(values: np.ndarray, *, max_decimals: int, min_distinct: int) -> float:
    """The largest decimal number, such as 0.25 or 100, that divides every value; 0 for none.

    Fewer than `min_distinct` values may share a divisor by chance, so they get a power of ten.
    """
    for decimals in range(max_decimals + 1):
        unit = 10.0**-decimals
        if np.abs(values).max() / unit > _MAX_TICKS:
            break
        if not off_tick(values[:_QUICK_ROWS], unit).any() and not off_tick(values, unit).any():
            distinct = np.unique(np.rint(values / unit).astype(np.int64))
            if values.any() and not distinct.any():  # tiny values, and no multiples of anything
                break
            return (np.gcd.reduce(distinct) if len(distinct) >= min_distinct else 1) / 10**decimals
    return 0.0


def empirical_tick(
    values: np.ndarray, *, max_distinct: int, min_uses: int
) -> tuple[float, np.ndarray]:
    """The tick of a column whose values recur, as a sensor's do. It need not be a round number.

    The values recur if there are just two, or if each is used `min_uses` times on average.

    Returns:
        The median spacing of the distinct values, or 0 if they do not recur; and those values.
    """
    distinct, uses = np.unique(values, return_counts=True)
    # One value that fills most rows, such as zero, does not make a column coarse.
    other_rows = len(values) - int(uses.max())
    if not 1 < len(distinct) <= min(max_distinct, max(2, other_rows // min_uses)):
        return 0.0, distinct
    return float(np.quantile(np.diff(distinct), 0.5, method="lower")), distinct


def off_tick(values: np.ndarray, tick: np.ndarray | float) -> np.ndarray:
    """True where a value is no multiple of `tick`, and False for a gap."""
    steps = values / tick
    return np.abs(steps - np.rint(steps)) > _TICK_ATOL + _TICK_RTOL * np.abs(steps)


def excess_zeros(values: np.ndarray, *, ratio: int, within: float | None = None) -> int:
    """count(zeros) − ratio · count(reference values). An excess marks a point mass at zero.

    The reference is all other values that are nearer to zero than `within`. Without that, it is
    the commonest other value.
    """
    others = values[values != 0]
    if within is None:
        reference = np.unique(others, return_counts=True)[1].max()
    else:
        reference = (np.abs(others) < within).sum()
    return len(values) - len(others) - ratio * int(reference)
