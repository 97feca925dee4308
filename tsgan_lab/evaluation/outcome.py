"""A chunk of forecasts with the true values, and the intermediate results that scores share.

The formulas in this package write x_1, …, x_M for the M sampled paths and y for the truth. A cell
is one (origin, step, column).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LEVELS = (0.6, 0.7, 0.8, 0.9, 0.95)  # of the central intervals whose coverage is scored


@dataclass(frozen=True)
class Outcome:
    """Sampled paths and the truth. Results are [origin, step, column] unless stated."""

    samples: np.ndarray  # [path, origin, step, column]
    truth: np.ndarray  # [origin, step, column], NaN where not observed
    origin_slice: slice | None = None  # where these origins lie among those of the whole backtest

    @cached_property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.truth)

    @cached_property
    def errors(self) -> np.ndarray:
        """x_m − y as [path, origin, step, column], and 0 where y is not observed."""
        errors = self.samples - self.truth
        errors[:, ~self.observed] = 0
        return errors

    @cached_property
    def sorted_errors(self) -> np.ndarray:
        """`errors` as [origin, step, column, path], in rising order along the paths."""
        errors = np.moveaxis(self.errors, 0, -1).copy()
        errors.sort()
        return errors

    @cached_property
    def mean_error(self) -> np.ndarray:
        return self.errors.mean(0)

    @cached_property
    def crps(self) -> np.ndarray:
        """The CRPS of each cell, by the fair (unbiased) estimator of Ferro 2014.

            CRPS = 1/M Σ_m |x_m − y| − 1/(2M(M − 1)) Σ_m Σ_k |x_m − x_k|

        The double sum equals 2 Σ_m (2m − M − 1) x_(m) over the sorted samples, which takes
        O(M log M) time. For a single path the score is the absolute error.
        """
        paths = len(self.samples)
        weights = (2 * np.arange(paths) - paths + 1) / max(1, paths * (paths - 1))
        return np.abs(self.sorted_errors).mean(-1) - self.sorted_errors @ weights

    def quantile_error(self, level: float) -> np.ndarray:
        """The samples' quantile minus y.

        The quantile is interpolated at the Weibull plotting position level · (M + 1). A further
        draw falls below the m-th of M sorted samples with probability m / (M + 1), so a perfect
        sampler's intervals cover as they claim, even with few paths.
        """
        last = len(self.samples) - 1
        position = min(max(level * (last + 2) - 1, 0), last)
        below, above = (
            self.sorted_errors[..., int(position)],
            self.sorted_errors[..., int(np.ceil(position))],
        )
        return below + (position % 1) * (above - below)

    def interval_errors(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper end of the central interval of this level, each minus y."""
        return self.quantile_error((1 - level) / 2), self.quantile_error((1 + level) / 2)

    def covered(self, level: float) -> np.ndarray:
        """True where y lies in the central interval of this level, its ends included."""
        low, high = self.interval_errors(level)
        return (low <= 0) & (high >= 0)

    @cached_property
    def covered_by_level(self) -> np.ndarray:
        """`covered` for each of `LEVELS`: [origin, step, column, level]."""
        return np.stack([self.covered(level) for level in LEVELS], -1)
