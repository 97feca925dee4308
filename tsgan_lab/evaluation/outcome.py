"""Samples beside what then happened, with the work that several scores share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Outcome:
    samples: np.ndarray  # [path, origin, step, column]
    truth: np.ndarray  # [origin, step, column], NaN where not observed
    slots: slice | None = None  # which origins of the whole backtest these are

    @cached_property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.truth)

    @cached_property
    def errors(self) -> np.ndarray:
        """Sample minus truth, 0 where not observed."""
        errors = self.samples - self.truth
        errors[:, ~self.observed] = 0
        return errors

    @cached_property
    def ordered(self) -> np.ndarray:
        """`errors`, sorted along a last axis of paths."""
        ordered = np.moveaxis(self.errors, 0, -1).copy()
        ordered.sort()
        return ordered

    @cached_property
    def mean_error(self) -> np.ndarray:
        return self.errors.mean(0)

    @cached_property
    def crps(self) -> np.ndarray:
        """The fair estimator, E|X - y| - E|X - X'| / 2 over distinct paths, from sorted samples."""
        paths = len(self.samples)
        weights = (2 * np.arange(paths) - paths + 1) / max(1, paths * (paths - 1))
        return np.abs(self.ordered).mean(-1) - self.ordered @ weights

    def quantile_error(self, level: float) -> np.ndarray:
        """Quantile minus truth. At Weibull plotting positions a perfect sampler covers exactly."""
        last = len(self.samples) - 1
        position = min(max(level * (last + 2) - 1, 0), last)
        below, above = self.ordered[..., int(position)], self.ordered[..., int(np.ceil(position))]
        return below + (position % 1) * (above - below)

    def interval_errors(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        return self.quantile_error((1 - level) / 2), self.quantile_error((1 + level) / 2)

    def covered(self, level: float) -> np.ndarray:
        low, high = self.interval_errors(level)
        return (low <= 0) & (high >= 0)
