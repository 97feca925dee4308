"""Trends that use no later row. The centred one that does is in `leak`."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from tsgan_lab.data.transforms import TRANSFORMS
from tsgan_lab.data.transforms.base import Rows, Transform

LINE_TERMS = 2  # the number of columns that `line_terms` returns


def least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Regress each column of `values` [row, column] on `design` [row, term], ignoring its gaps.

    Solves the normal equations XᵀX β = Xᵀy, and returns β as [term, column].
    """
    gram, gaps = design.T @ design, np.isnan(values)
    moments = design.T @ np.where(gaps, 0.0, values)
    coefficients = np.linalg.lstsq(gram, moments, rcond=1e-10)[0]
    for column in np.flatnonzero(gaps.any(0)):
        absent = design[gaps[:, column]]
        own_gram = gram - absent.T @ absent
        coefficients[:, column] = np.linalg.lstsq(own_gram, moments[:, column], rcond=1e-10)[0]
    return coefficients


def line_terms(positions: np.ndarray) -> np.ndarray:
    """A constant and a slope, [row, 2], scaled to keep the normal equations well conditioned."""
    return np.column_stack([np.ones(len(positions)), positions / len(positions)])


@TRANSFORMS.register("linear_trend")
class LinearTrend(Transform):
    """y(t) = x(t) − (a + b t): the training rows' least-squares line, extrapolated for ever."""

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        intercept, rise = least_squares(line_terms(train.positions), train.values)
        self.fitted = {"intercept": intercept, "slope": rise / len(train.positions)}

    def forward(self, rows: Rows) -> np.ndarray:
        return rows.values - self._line(rows.positions)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        return samples + self._line(positions)

    def _line(self, positions: np.ndarray) -> np.ndarray:
        return self.fitted["intercept"] + positions[..., None] * self.fitted["slope"]


@TRANSFORMS.register("rolling_trend")
class RollingTrend(Transform):
    """Subtracts the mean of the values observed in the `window` rows before each row.

        y(t) = x(t) − μ − Σₛ (x(s) − μ) / max(n + prior_rows, 1)

    The sum runs over the n observed rows s in [t − window, t), and μ is the training mean. So μ
    counts as `prior_rows` more observations. That steadies the level after a short history, and
    pulls back a long simulation, whose level would otherwise be a random walk.
    """

    def __init__(self, window: PositiveInt = 365, prior_rows: NonNegativeFloat = 0.0) -> None:
        super().__init__()
        self.lookback = window
        self.prior_rows = prior_rows

    def fit(self, train: Rows, seasons: tuple[int, ...]) -> None:
        self.fitted = {"mean": np.nanmean(train.values, 0)}

    def forward(self, rows: Rows) -> np.ndarray:
        centred = rows.values - self.fitted["mean"]
        total, count = self._trailing(np.nan_to_num(centred)), self._trailing(~np.isnan(centred))
        return centred - self._level(total, count)

    def inverse(self, samples: np.ndarray, positions: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Each path's own values enter its window, which undoes `forward` exactly."""
        observed, past = ~np.isnan(before), np.nan_to_num(before - self.fitted["mean"])
        total, count = past.sum(1), observed.sum(1)
        centred = np.empty_like(samples)
        for step in range(samples.shape[2]):
            centred[:, :, step] = samples[:, :, step] + self._level(total, count)
            if step < self.lookback:
                leaving, count = past[:, step], count + ~observed[:, step]
            else:
                leaving = centred[:, :, step - self.lookback]
            total = total + centred[:, :, step] - leaving
        return centred + self.fitted["mean"]

    def _trailing(self, values: np.ndarray) -> np.ndarray:
        """[row, column]: the sum of the `lookback` rows before each row."""
        sums = np.pad(values.cumsum(0), ((1, 0), (0, 0)))[:-1]
        return sums - sums[np.maximum(np.arange(len(sums)) - self.lookback, 0)]

    def _level(self, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        return total / np.maximum(count + self.prior_rows, 1)
